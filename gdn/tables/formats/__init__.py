"""Readers that turn a source into a `Table`: one module per format, each with a function `read`.

A binary format also has a `SIGNATURE`, which matches a file's first bytes; text is the default.
`text_rows` is shared by delimited text and workbooks, and `value_labels` by Stata, SPSS and R.
`networks` has the formats that hold only a network.
"""

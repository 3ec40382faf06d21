"""From a source to a `Table`: a module for each source, each with a function `read`.

A binary format also says whether it `recognises` a file's first bytes; text is the default.
`text_rows` holds what delimited text and workbooks share, and `value_labels` what the statistics
packages do. `networks` has the formats that hold only a network.
"""

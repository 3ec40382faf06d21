"""From a source to a `Table`: a module for each source, each with a function `read`.

`text_rows` holds what delimited text and workbooks share: finding the header and the data.
"""

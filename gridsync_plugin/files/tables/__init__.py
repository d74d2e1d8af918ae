"""One reader for tables as people save them, in CSV files and workbooks alike.

`sheets` finds the cells, `table` the header and the rows, and `numbers`, `steps` and `columns`
their meaning. What can be read in two ways is refused, by file, row and column.
"""

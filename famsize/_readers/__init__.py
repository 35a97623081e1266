"""Readers of published parity tables, and of files with a row for each woman.

`file_formats` recognises a file. `text_files` and `workbooks` read it as cells of text,
and `cell_values` parses numbers and dates.

`read_table` holds the cells in a `grid`. `class_line` finds the parity classes,
`row_layout` classifies the other rows, and `column_layout` finds the groups and the
counts. `percentages` applies a base, and `totals` checks and drops the totals. A table
whose classes run across is transposed first, so that each row is a class.

`read_data` takes Stata and SPSS files from `labelled_data`. In text files and
workbooks, `records` finds the header and `column_types` decides what each column is.
"""

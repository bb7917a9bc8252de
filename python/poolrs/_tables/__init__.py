"""Reading and writing tables.

`files` tells a file's format, and the module for that format turns it into `table.Table`s, whose
cells are still as they were stored. `numbers` and `labels` give the cells their meaning, and
`study` joins people to their pools' results.
"""

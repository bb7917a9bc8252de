"""Reading and writing tables, in three parts.

`formats` turns a file or a frame into a `table.Table`, whose cells are still as they were stored.
`cells` gives them their meaning, and knows no format. `study` joins people to their pools' results,
and checks the whole.
"""

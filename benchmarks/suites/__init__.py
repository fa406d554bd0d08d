"""One module for each table of docs/performance.md.

The first line of a module's docstring is the table's heading, and the rest stands above the table.
`CASES` lists functions that take a `Bench` and yield `Figure`s. A case is chosen as `module.function`.
"""

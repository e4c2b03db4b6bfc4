"""The steps from a file as it was published to the tidy table.

`pipeline` runs them in order: `formats`, `given`, `layout`, `values`, `scale` and `checks`.
"""

"""The steps from a file as it was published to the tidy table.

`pipeline` runs them in order: `formats`, then `layout`, then `values`, then `checks`.
"""

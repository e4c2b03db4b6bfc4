"""The global search: starts, Levenberg-Marquardt from each, and the best of their ends.

`plan` chooses the starts, `tasks` deals them to `kernels`, `multistart` keeps the best end, and
`local` descends from one start. `driver` runs it all for many schedules and curves.
"""

"""The global search: starts, Levenberg-Marquardt from each, and the best of their ends."""

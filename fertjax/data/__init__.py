"""Readers, the tidy table, saved results and the built-in example."""

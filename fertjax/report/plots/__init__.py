"""The figures, one Axes each."""

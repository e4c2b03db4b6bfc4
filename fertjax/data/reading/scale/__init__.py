"""Whether the numbers are counts or rates, and of how many women."""

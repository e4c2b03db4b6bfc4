"""The skew-normal family: formulas on arrays, and the NumPyro classes built on them."""

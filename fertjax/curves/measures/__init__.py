"""What follows from an optimum: standard errors, and the demographic measures of its curve."""

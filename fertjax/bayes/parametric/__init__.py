"""The posterior of any curve, under the Poisson and the overdispersed model."""

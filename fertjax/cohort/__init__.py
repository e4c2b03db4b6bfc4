"""Forecasts of cohort fertility: penalties, banded algebra, other methods, and the three verbs."""

"""`project`: period rates for the coming years, with their errors."""

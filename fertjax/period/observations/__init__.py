"""What a table's rates say about the underlying ones: gaps, chance, and the number of women."""

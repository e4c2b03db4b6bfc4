"""What a table's rates say about the cells of a surface, and how surely."""

"""Where the table is in a grid, and what each part of it means."""

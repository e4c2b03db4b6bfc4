"""What the user says of a table: where it is, and which ages it holds."""

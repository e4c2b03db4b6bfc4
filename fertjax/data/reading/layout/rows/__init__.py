"""The age and the date of every row, and the rows that hold no schedule."""

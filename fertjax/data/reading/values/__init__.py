"""Ages, dates and numbers; their scale, and joins with other files."""

"""Find the tables among a file's rows, and arrange each with a column for each variable."""

"""The sum of squares and its derivatives, for many members at once."""

"""What can be said of a fit: its errors, its intervals and its verdict."""

"""From the bytes of each kind of file to its rows of cells."""

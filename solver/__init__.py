"""The mathematics of fitq, on NumPy and SciPy. It does no I/O, and none of its names is public."""

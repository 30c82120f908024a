"""Graphs as machine code, through LLVM. NumPy's program stays the reference and the fallback."""

"""Python functions as models: traced into a formula where that can be done, and else called."""

"""The expression language: parsed to our own graph, differentiated, and run on arrays."""

"""Models given as differential equations: their integration, with derivatives, and their starts."""

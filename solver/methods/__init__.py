"""The one iteration loop, and the strategies that propose its steps."""

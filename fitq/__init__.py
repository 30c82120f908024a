"""Curve fitting with no starting values and an honest verdict."""

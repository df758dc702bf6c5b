"""Lowers a scheduler's delay by changing its parameters: a search, and then a verdict on it."""

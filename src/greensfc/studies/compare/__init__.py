"""Comparisons of algorithms over problems, seeds and growth iterations."""

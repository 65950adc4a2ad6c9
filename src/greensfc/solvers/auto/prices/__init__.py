"""Bounds from prices on links and servers."""

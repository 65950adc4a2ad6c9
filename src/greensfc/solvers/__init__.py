"""The algorithms, behind one interface and registry."""

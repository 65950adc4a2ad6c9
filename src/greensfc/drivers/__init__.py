"""Implementations of the interfaces in `control.drivers`."""

"""A problem's network on one Linux machine, with the real controller on it and real packets through it."""

"""One page for the replays of a series under one or more policies."""

from .page import render_replay

__all__ = ["render_replay"]

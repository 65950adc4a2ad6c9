"""The summary, figures and page of a comparison."""

from .outputs import write_comparison

__all__ = ["write_comparison"]

"""Seeded problems and traffic, for studies that have no measured data."""

from .growth import grow
from .paper import generate_paper
from .services import generate_services
from .traffic import generate_series

__all__ = ["generate_paper", "generate_series", "generate_services", "grow"]

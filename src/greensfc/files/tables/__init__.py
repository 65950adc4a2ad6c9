"""Flows, servers, functions, links, sites and traffic series from CSV, TSV and xlsx."""

from .cells import EVERY_SITE
from .columns import NoHeadingsError
from .formats import is_table
from .items import read_items, read_links
from .options import TableOptions
from .records import Rows
from .series import read_series
from .series_writer import write_series

__all__ = [
    "EVERY_SITE",
    "NoHeadingsError",
    "Rows",
    "TableOptions",
    "is_table",
    "read_items",
    "read_links",
    "read_series",
    "write_series",
]

"""Networks and demands in other tools' formats."""

from .formats import holds_edge_list, is_topology, read_topology
from .matrix_series import read_matrix_series

__all__ = ["holds_edge_list", "is_topology", "read_matrix_series", "read_topology"]

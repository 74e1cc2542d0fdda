"""Models from the text files that other programs write."""

from ftps.io._bqm import read_bqm
from ftps.io._dimacs import read_dnf
from ftps.io._edges import read_edges
from ftps.io._networks import read_factor_graph, read_uai
from ftps.io._weights import read_weights

__all__ = ["read_bqm", "read_dnf", "read_edges", "read_factor_graph", "read_uai", "read_weights"]

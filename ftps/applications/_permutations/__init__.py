"""Weighted permutations, and permanents."""

"""Exact paths of diffusions."""

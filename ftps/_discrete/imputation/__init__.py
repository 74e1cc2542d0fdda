"""Filling in the missing entries of rows."""

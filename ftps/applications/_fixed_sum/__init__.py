"""Uniform vectors with a fixed sum."""

"""Planar Ising models and dimers, by Pfaffians over a nested dissection."""

"""Coupling from the past on spins."""

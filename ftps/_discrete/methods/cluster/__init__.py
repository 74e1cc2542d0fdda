"""Coupling from the past on random clusters."""

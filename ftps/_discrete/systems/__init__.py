"""A model's numbers, as spins, colours or factors. Nothing here knows a method."""

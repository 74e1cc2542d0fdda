"""Random perfect matchings."""

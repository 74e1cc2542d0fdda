"""The normal law, cut by linear bounds."""

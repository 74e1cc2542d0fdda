"""Random spanning trees."""

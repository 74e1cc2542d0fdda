"""The heat bath: coupling from the past with Gibbs updates of one node at a time."""

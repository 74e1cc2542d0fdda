"""All that the Ising model, the Potts model and factor graphs share."""

"""Shapley effects: shares of the variance that sum to one, however the inputs depend on each other."""

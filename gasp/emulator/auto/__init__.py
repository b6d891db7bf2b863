"""Choosing the model from the runs."""

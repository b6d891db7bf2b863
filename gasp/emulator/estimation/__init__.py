"""Fitting the one model that the options describe."""

"""Sobol indices and their intervals, screening, and main and joint effects."""

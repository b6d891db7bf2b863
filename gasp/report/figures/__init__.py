"""Figures, drawn from result Datasets."""

"""Figures and the HTML page, drawn from result Datasets only."""

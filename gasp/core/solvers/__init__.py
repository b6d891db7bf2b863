"""Likelihoods and posteriors, behind the one interface in solver.py."""

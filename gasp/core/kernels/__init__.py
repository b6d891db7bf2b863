"""Correlation functions, behind the one interface in kernel.py."""

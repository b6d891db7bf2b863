"""Outputs are independent, so each is worked on by itself, beside the others, and only once."""

"""Choosing the next runs, and telling when there are enough."""

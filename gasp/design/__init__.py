"""Input distributions and space-filling designs."""

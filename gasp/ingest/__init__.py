"""From runs that exist already to an ensemble."""

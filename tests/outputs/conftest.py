from both_ways import gathered

__all__ = ["gathered"]

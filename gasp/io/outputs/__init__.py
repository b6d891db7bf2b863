"""The one path of every output, from a simulator or from existing runs: read, shape, compare and check."""

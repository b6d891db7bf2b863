"""Running simulators, reading their outputs, and the store of finished runs."""

"""The joint distribution of inputs that depend on each other, and designs that fill it."""

"""The distribution of an output when the inputs follow theirs."""

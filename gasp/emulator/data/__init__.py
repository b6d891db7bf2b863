"""Users' inputs and outputs as the numbers that a Gaussian process is fitted to."""

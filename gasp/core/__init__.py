"""The one Gaussian-process core: arrays in, arrays out."""

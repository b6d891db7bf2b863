"""Reading the outputs of finished runs."""

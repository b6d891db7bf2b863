"""What a study needs done: its steps, its points and its runs."""

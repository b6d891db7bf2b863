"""Launching a study, carrying out its jobs, and telling where it stands."""

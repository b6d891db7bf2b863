"""This folder goes on the PYTHONPATH of a simulator, so it holds nothing but the recorder."""

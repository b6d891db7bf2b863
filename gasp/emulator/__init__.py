"""Labelled fitting and prediction: presets, fields, model averaging and the file format."""

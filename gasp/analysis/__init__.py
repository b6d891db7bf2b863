"""Validation, screening, sensitivity indices, effects and the output's distribution."""

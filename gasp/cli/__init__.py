"""The `gasp` command."""

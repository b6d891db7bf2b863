"""The kinds of model that `auto` tries, each estimated by its posterior mode."""

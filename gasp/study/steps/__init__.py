"""One module a step: load, call the library, save."""

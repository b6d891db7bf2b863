"""The study file's schema, and the steps: each loads, calls the library and saves."""

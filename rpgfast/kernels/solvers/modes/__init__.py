"""A Newton method for compressed modes."""

"""Smooth terms, penalties and the operators that they multiply by, one a file."""

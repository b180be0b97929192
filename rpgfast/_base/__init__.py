"""Helpers that know nothing of problems: checks, files, optional imports and array layout."""

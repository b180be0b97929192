"""One manifold a file. `space` says what each must answer."""

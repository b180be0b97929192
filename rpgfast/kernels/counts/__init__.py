"""The search for one component with a given number of non-zero loadings."""

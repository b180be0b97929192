"""Sparse canonical correlation analysis. `estimator` needs scikit-learn, and is imported by name.

Below it a view is an (n, m) array with one variable a row, centred, of unit norm, and padded
with zeros. Weights are (n, p), and scores (p, m).
"""

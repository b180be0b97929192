"""Sparse canonical correlation analysis. Its estimators need scikit-learn: import them by name.

Below them a view is an (n, m) array with one variable a row, centred, of unit norm, and padded
with zeros. Weights are (n, p), and scores (p, m).
"""

"""
Discriminant analysis
=====================

Sparse discriminant analysis: few measurements that tell three kinds of wine apart.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_wine

import rpgfast

wine = load_wine()
data = (wine.data - wine.data.mean(axis=0)) / wine.data.std(axis=0)
centres = np.array([data[wine.target == kind].mean(axis=0) for kind in range(3)])[wine.target]
between, within = np.cov(centres.T), np.cov((data - centres).T)


def spread(X):
    """Minus the variance between the kinds, where that within them is 1."""
    return -np.vdot(X, between @ X), -2 * between @ X


problem = rpgfast.Problem(rpgfast.GeneralizedStiefel(within, 2), rpgfast.Smooth(spread))
dense = rpgfast.solve(problem)
result = rpgfast.solve(problem.with_lam(1.0), x0=dense.x)

kept = np.array(wine.feature_names)[result.x.any(axis=1)]
print(f"{result.message} {spread(result.x)[0] / dense.fun:.0%} of the separation, from", *kept)
assert result.success and len(kept) < 13

plt.scatter(*(data @ result.x).T, c=wine.target)
plt.xlabel("First sparse direction")
plt.ylabel("Second sparse direction")
plt.show()

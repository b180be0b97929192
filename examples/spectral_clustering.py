"""
Spectral clustering
===================

A nonlinear map: sparse spectral clustering penalises the l1 norm of X X'.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

rng = np.random.default_rng(0)
labels = np.arange(60) % 3
points = 2.5 * np.eye(3)[labels] + 0.5 * rng.standard_normal((60, 3))
W = np.exp(-0.25 * np.sum((points[:, None] - points) ** 2, axis=2))
laplacian = np.eye(60) - W / np.sqrt(np.outer(W.sum(axis=0), W.sum(axis=0)))
start = np.linalg.eigh(laplacian)[1][:, :3]

outer = rpgfast.Map(lambda X: X @ X.T, lambda X, Y: Y @ X + Y.T @ X)
assert outer.check_adjoint(start)
cut = rpgfast.Smooth(lambda X: (np.vdot(X, laplacian @ X), 2 * laplacian @ X))
penalty = rpgfast.Composite(rpgfast.L1(0.01), outer)
result = rpgfast.solve(rpgfast.Problem(rpgfast.Grassmann(60, 3), cut, penalty, start))

apart = labels[:, None] != labels
before, after = (np.abs(X @ X.T)[apart].sum() for X in (start, result.x))
print(f"{result.message} Weight between clusters: from {before:.2f} to {after:.2f}")
assert after < 0.5 * before

ordered = result.x[np.argsort(labels)]
plt.imshow(np.abs(ordered @ ordered.T), cmap="Blues", aspect="auto", interpolation="nearest")
plt.xlabel("Points, sorted by cluster")
plt.ylabel("Points")
plt.show()

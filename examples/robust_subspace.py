"""
Robust subspace recovery
========================

Robust subspace recovery by dual principal component pursuit, with half of the points outliers.

The normals X minimise the sum of the points' distances from the subspace, ``|points @ X|_2,1``.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

rng = np.random.default_rng(0)
normals = rpgfast.Stiefel(30, 3).random_point(rng)
points = rng.standard_normal((1000, 30))
points[:500] -= points[:500] @ normals @ normals.T
points /= np.linalg.norm(points, axis=1, keepdims=True)

start = np.linalg.svd(points, full_matrices=False)[2][-3:].T
penalty = rpgfast.Composite(rpgfast.L21(1.0), points)
result = rpgfast.solve(rpgfast.Problem(rpgfast.Stiefel(30, 3), None, penalty), x0=start)

before, after = (np.linalg.norm(X - normals @ normals.T @ X) for X in (start, result.x))
print(f"{result.message} The error fell from {before:.0e} to {after:.0e}")
assert result.success and after < 1e-5

plt.semilogy(np.linalg.norm(points @ start, axis=1), ".", label="PCA")
plt.semilogy(np.linalg.norm(points @ result.x, axis=1), ".", label="Robust")
plt.xlabel("Point (the last 500 are outliers)")
plt.ylabel("Distance from the subspace")
plt.legend()
plt.show()

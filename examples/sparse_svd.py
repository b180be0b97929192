"""
Sparse SVD
==========

A product of manifolds: a sparse SVD finds two blocks in a noisy matrix.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

A = 0.3 * np.random.default_rng(0).standard_normal((40, 120))
A[:10, :15] += 1.0
A[20:28, 60:72] += 0.8
weights = np.array([1.0, 0.7])  # unequal, so that the pairs come in order


def value_and_grad(point):
    U, V = point
    left, right = A @ V * weights, A.T @ U * weights
    return -np.vdot(U, left), (-left, -right)


manifold = rpgfast.Product(rpgfast.Stiefel(40, 2), rpgfast.Stiefel(120, 2))
left, _, right = np.linalg.svd(A)
penalties = rpgfast.L1(weights), rpgfast.L1(weights)
problem = rpgfast.Problem(manifold, rpgfast.Smooth(value_and_grad), penalties)
result = rpgfast.solve(problem, x0=(left[:, :2], right[:2].T))

U, V = result.x
print(f"{result.message} Rows: {[np.flatnonzero(u).tolist() for u in U.T]}")
assert np.flatnonzero(U[:, 0]).tolist() == list(range(10))
assert np.flatnonzero(V[:, 1]).tolist() == list(range(60, 72))

_, (data, blocks) = plt.subplots(2)
data.imshow(A)
blocks.imshow(U @ np.diag(np.diag(U.T @ A @ V)) @ V.T)
plt.show()

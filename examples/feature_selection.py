"""
Feature selection
=================

Unsupervised feature selection: keep the features that vary smoothly between close samples.

Minimise tr(X'A'G A X) + lam ``|X|_2,1`` over orthonormal X, where G is the Laplacian of a
nearest-neighbour graph. The penalty sets whole rows of X, and so whole features, to zero.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.csgraph import laplacian
from scipy.spatial.distance import cdist

import rpgfast

rng = np.random.default_rng(0)
samples, features, informative = 300, 30, 5
A = rng.standard_normal((samples, features))
centres = 4 * np.linalg.qr(rng.standard_normal((8, informative)))[0] * np.sqrt(8)
A[:, :informative] += centres[rng.integers(8, size=samples)]
A = (A - A.mean(axis=0)) / np.linalg.norm(A - A.mean(axis=0), axis=0)

distances = cdist(A, A)
near = distances <= np.sort(distances, axis=1)[:, [10]]
roughness = A.T @ laplacian((near | near.T).astype(float)) @ A


def value_and_grad(X):
    product = roughness @ X
    return np.vdot(X, product), 2 * product


problem = rpgfast.Problem(
    rpgfast.Stiefel(features, informative), rpgfast.Smooth(value_and_grad), rpgfast.L21(3.0)
)
result = rpgfast.solve(problem, n_starts=5)

selected = np.flatnonzero(result.x.any(axis=1))
print(f"{result.message} Selected features: {selected}")
assert result.success and list(selected) == list(range(informative))

plt.imshow(np.abs(result.x.T), cmap="Blues", aspect="auto", interpolation="nearest")
plt.xlabel("Feature")
plt.ylabel("Column of X")
plt.show()

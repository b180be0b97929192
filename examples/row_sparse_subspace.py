"""
A row-sparse subspace
=====================

Grassmann: the leading subspace of a covariance, from as few variables as carry it.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

rng = np.random.default_rng(0)
A = rng.standard_normal((200, 50))
A[:, :8] += 2 * rng.standard_normal((200, 2)) @ rng.choice([-1, 1], (2, 8))
pca = rpgfast.stiefel_spca(A / np.sqrt(200), 2, 0.0)

problem = rpgfast.Problem(rpgfast.Grassmann(50, 2), pca.smooth, rpgfast.L21(3.0), pca.x0)
result = rpgfast.solve(problem)

used = np.flatnonzero(result.x.any(axis=1))
print(f"{result.message} Variables used: {used}")
assert used.tolist() == list(range(8))

plt.imshow(np.abs(result.x.T), cmap="Blues", aspect="auto", interpolation="nearest")
plt.xlabel("Variable")
plt.ylabel("Basis vector")
plt.show()

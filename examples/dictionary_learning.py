"""
Dictionary learning
===================

Orthogonal dictionary learning: the basis X in which signals Y have the sparsest codes X'Y.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

rng = np.random.default_rng(0)
atoms = np.linalg.qr(rng.standard_normal((20, 20)))[0]
Y = atoms @ (rng.standard_normal((20, 1000)) * (rng.random((20, 1000)) < 0.3))

penalty = rpgfast.Composite(rpgfast.L1(1.0), Y.T)
result = rpgfast.solve(rpgfast.Problem(rpgfast.Stiefel(20, 20), None, penalty))

found = np.sum(np.abs(result.x.T @ atoms).max(axis=0) > 1 - 1e-9)  # up to order and sign
print(f"{result.message} {found} of 20 atoms found")
assert result.success and found == 20

plt.imshow(np.abs(result.x.T @ atoms), cmap="Blues", aspect="auto", interpolation="nearest")
plt.xlabel("True atom")
plt.ylabel("Atom found")
plt.show()

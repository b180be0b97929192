"""
Unshrunk loadings
=================

MCP selects as the l1 norm does, but leaves the large loadings unshrunk.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

rng = np.random.default_rng(0)
truth = np.r_[np.repeat([0.4, 0.2], 5), np.zeros(190)]
A = (4 * np.outer(rng.standard_normal(400), truth) + rng.standard_normal((400, 200))) / 20

errors = {}
for penalty in rpgfast.L1(2.0), rpgfast.MCP(2.0, gamma=0.07):  # level from 0.14 on
    result = rpgfast.solve(rpgfast.stiefel_spca(A, 1, penalty))
    errors[type(penalty)] = error = np.linalg.norm(np.abs(result.x[:, 0]) - truth)
    print(f"{result.message} {penalty}: {np.count_nonzero(result.x)} loadings, error {error:.3f}")
    plt.plot(np.abs(result.x[:20]), "o", label=type(penalty).__name__)
assert errors[rpgfast.MCP] < 0.6 * errors[rpgfast.L1]

plt.plot(truth[:20], "k_", label="Truth")
plt.xlabel("Variable")
plt.ylabel("Size of the loading")
plt.legend()
plt.show()

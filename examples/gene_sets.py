"""
Gene sets
=========

Groups: each component takes whole sets of genes, or leaves them out.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

rng = np.random.default_rng(0)
sets = rng.permutation(np.repeat(list("abcdefghij"), 20))
programmes = np.array([np.isin(sets, ["b", "e"]), sets == "h"]) * rng.standard_normal(200)
A = rng.standard_normal((80, 2)) @ programmes + rng.standard_normal((80, 200))

penalty = rpgfast.Group(12.0, sets)
result = rpgfast.solve(rpgfast.stiefel_spca(A / np.sqrt(80), 2, penalty, center=True))

chosen = ["".join(np.unique(sets[loading != 0])) for loading in result.x.T]
print(f"{result.message} Sets in each component: {chosen}")
assert chosen == ["be", "h"]

plt.plot(result.x[np.argsort(sets)], ".")
plt.xlabel("Genes, sorted by set")
plt.ylabel("Loading")
plt.show()

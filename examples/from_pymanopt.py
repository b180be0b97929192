"""
From Pymanopt
=============

A Pymanopt problem, differentiated by autograd, with an l1 penalty added in one line.
"""

import autograd.numpy as anp
import matplotlib.pyplot as plt
import numpy as np
import pymanopt

import rpgfast

A = rpgfast.datasets.correlated_data(40, 60)
manifold = pymanopt.manifolds.Stiefel(60, 2)


@pymanopt.function.autograd(manifold)
def cost(X):
    """A robust measure of spread, which grows linearly for distant samples."""
    return -anp.sum(anp.sqrt(0.01 + anp.sum((A @ X) ** 2, axis=1)))


problem = pymanopt.Problem(manifold, cost)
result = rpgfast.solve(rpgfast.from_pymanopt(problem, rpgfast.L1(1.0)))

print(f"{result.message} {np.mean(result.x == 0):.0%} zeros")
assert result.success and (result.x == 0).any()

plt.plot(result.x, "o")
plt.xlabel("Variable")
plt.ylabel("Loading")
plt.show()

"""
Your own manifold
=================

A manifold of your own: sparse discriminant analysis on the ellipsoid x'B x = 1.
"""

import numpy as np

import rpgfast


class Ellipsoid:
    def __init__(self, B):
        self.B = B
        self.shape = (len(B), 1)

    def project(self, x, v):
        normal = self.B @ x
        return v - normal * np.vdot(normal, v) / np.vdot(normal, normal)

    def retract(self, x, eta):
        y = x + eta
        return y / np.sqrt(np.vdot(y, self.B @ y))

    def random_point(self, random_state):
        return self.retract(random_state.standard_normal(self.shape), 0.0)


# Two classes that differ in the first three of 20 features.
rng = np.random.default_rng(0)
first, second = rng.standard_normal((2, 500, 20))
second[:, :3] += 1.5
within = (np.cov(first.T) + np.cov(second.T)) / 2
gap = (second.mean(axis=0) - first.mean(axis=0))[:, None]


def value_and_grad(x):
    return -np.vdot(gap, x), -gap


problem = rpgfast.Problem(Ellipsoid(within), rpgfast.Smooth(value_and_grad), rpgfast.L1(0.4))
result = rpgfast.solve(problem)

print(f"{result.message} Features used: {np.flatnonzero(result.x)}")
assert result.success and list(np.flatnonzero(result.x)) == [0, 1, 2]

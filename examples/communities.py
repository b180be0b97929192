"""
Communities
===========

A manifold of your own: communities, as orthonormal columns that span the vector of ones.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

n, p = 120, 3
ones = np.full(n, n**-0.5)


class SpanningOnes:
    shape = n, p

    def project(self, x, v):
        m, along = x.T @ v, np.outer(ones @ x, ones @ x)
        return v - v @ along - x @ ((m + m.T) / 2 - m @ along)

    def retract(self, x, eta):
        left, _, right = np.linalg.svd(x + eta, full_matrices=False)
        y = left @ right
        axis = ones @ y / np.linalg.norm(ones @ y)
        return y + np.outer(ones - y @ axis, axis)

    def random_point(self, random_state):
        return self.retract(random_state.standard_normal(self.shape), 0.0)


labels = np.arange(n) % p
chances = np.where(labels[:, None] == labels, 0.4, 0.05)
edges = np.triu(np.random.default_rng(0).random((n, n)) < chances, 1)
graph = 1.0 * (edges | edges.T)
M = graph - np.outer(graph.sum(axis=0), graph.sum(axis=0)) / graph.sum()

modularity = rpgfast.Smooth(lambda X: (-np.vdot(X, M @ X), -2 * M @ X))
result = rpgfast.solve(rpgfast.Problem(SpanningOnes(), modularity, rpgfast.L1(1.0)))

found = np.abs(result.x).argmax(axis=1)
print(f"{result.message} Sizes of the communities: {np.bincount(found)}")
assert np.array_equal(found[:, None] == found, labels[:, None] == labels)

plt.imshow(
    graph[np.argsort(found)][:, np.argsort(found)],
    cmap="Blues",
    aspect="auto",
    interpolation="nearest",
)
plt.xlabel("Nodes, sorted by the community found")
plt.ylabel("Nodes")
plt.show()

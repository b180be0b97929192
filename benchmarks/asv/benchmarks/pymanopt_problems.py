"""A problem taken from Pymanopt, where calls into Python are most of the time."""

import rpgfast
from rpgfast.datasets import random_data


class FromPymanopt:
    title = "A problem from Pymanopt"

    def setup(self):
        try:
            import pymanopt

            convert = rpgfast.from_pymanopt
        except (ImportError, AttributeError):
            raise NotImplementedError from None
        a, manifold = random_data(20, 256), pymanopt.manifolds.Stiefel(256, 4)
        plain = pymanopt.function.numpy(manifold)
        theirs = pymanopt.Problem(
            manifold,
            plain(lambda x: -((a @ x) ** 2).sum()),
            euclidean_gradient=plain(lambda x: -2 * a.T @ (a @ x)),
        )
        self.problem = convert(theirs, rpgfast.L1(2.0))
        assert rpgfast.solve(self.problem).success

    def time_solve(self):
        rpgfast.solve(self.problem)

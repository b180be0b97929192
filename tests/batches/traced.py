"""Large data that notes each process it arrives in."""

import collections
import os

import rpgfast


class Traced:
    def __init__(self, log):
        self.log, self.data = log, rpgfast.datasets.random_data(200, 40)

    def __setstate__(self, state):
        vars(self).update(state)
        with open(self.log, "a") as file:
            file.write(f"{os.getpid()}\n")

    def arrivals(self):
        return collections.Counter(map(int, self.log.read_text().split()))

    def build(self, seed):
        return rpgfast.stiefel_spca(self.data[seed % 190 :][:10], 3, 0.1)

    def __call__(self, x):
        difference = x - self.data[:5, :2]
        return 0.5 * (difference**2).sum(), difference

    def problems(self, count):
        base = rpgfast.Problem(rpgfast.Oblique(5, 2), rpgfast.Smooth(self), rpgfast.L1(0.0))
        return [base.with_lam(1e-4 * i) for i in range(count)]

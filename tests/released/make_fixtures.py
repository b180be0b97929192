"""Writes what users store, with whichever rpgfast is installed, into the folder that is named.

Each folder beside this script is named after the release that wrote it, and is never rewritten:

    PYTHONPATH=<a checkout of the release> python tests/released/make_fixtures.py <folder>
"""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import scipy.sparse

import rpgfast

ESTIMATORS = {
    "alpha": {"n_components": 3, "alpha": 0.3, "model": "stiefel", "scale": True, "history": True},
    "count": {"n_components": 2, "n_nonzero": 7, "model": "stiefel"},
    "oblique": {"n_components": 2, "model": "oblique"},
}


def data(m, n):
    """Eighths from a generator whose stream never changes, so that every machine agrees."""
    rng = np.random.RandomState(m * n)
    return (rng.randint(-8, 9, (m, n)) + rng.randint(-8, 9, (m, 1)) * (np.arange(n) < 5)) / 8


class Ridge:
    def value(self, x):
        return 0.05 * np.sum(x**2)

    def prox(self, x, step):
        return x / (1 + 0.1 * step)


class Sphere:
    shape = (6, 1)

    def project(self, x, v):
        return v - x * np.vdot(x, v)

    def retract(self, x, eta):
        return (x + eta) / np.linalg.norm(x + eta)

    def random_point(self, random_state):
        return np.full(self.shape, 6**-0.5)


def distance(x):
    gap = x - data(6, 2)[:, : x.shape[1]]
    return np.sum(gap**2), 2 * gap


def built_in_problems():
    wide, tall = data(8, 20), data(30, 9)
    sparse = scipy.sparse.csr_array(wide * (abs(wide) > 0.5))
    return [
        rpgfast.stiefel_spca(wide, 2, 0.5),
        rpgfast.stiefel_spca(wide, 2, rpgfast.L21(0.5), center=True),
        rpgfast.stiefel_spca(tall, 3, [1.0, 0.5, 0.25], center=True),
        rpgfast.oblique_spca(tall.T @ tall, 2, 1.0, covariance=True),
        rpgfast.stiefel_spca(sparse, 2, 0.3, center=True),
        rpgfast.oblique_spca(sparse, 2, 0.3),
        rpgfast.compressed_modes(rpgfast.datasets.free_electron(25), 2, 0.1),
    ]


def problems():
    smooth = rpgfast.Smooth(distance)
    return [
        *built_in_problems(),
        rpgfast.Problem(rpgfast.Stiefel(6, 2), smooth, rpgfast.L1(0.2)),
        rpgfast.Problem(rpgfast.Euclidean(6, 2), rpgfast.Smooth(distance, 2.0), Ridge()),
        rpgfast.Problem(Sphere(), smooth),
    ]


LATER_ESTIMATORS = {
    "adjusted": {"n_components": 3, "history": True},
    "counts": {"n_components": 2, "n_nonzero": [4, 2]},
    "total": {"n_components": 2, "n_nonzero": 7},
    "positive": {"n_components": 2, "positive": True, "scale": True},
    "imputed": {"n_components": 2, "missing": "impute"},
    "share": {"n_components": 0.6, "alpha": 0.1},
}


class Box:
    def value(self, x):
        return 0.0 if np.abs(x).max() <= 0.5 else np.inf

    def prox(self, x, step):
        return np.clip(x, -0.5, 0.5)


def samples(name, m):
    x = data(m, 9)
    return np.where(x == 0.25, np.nan, x) if name == "imputed" else x


def views(m):
    return data(m, 9)[:, ::2], data(m, 9)[:, 1::2]


def later_built_in_problems():
    wide, steps = data(8, 20), np.diff(np.eye(20), axis=0)
    smooth, b = rpgfast.stiefel_spca(wide, 2, 0.0).smooth, np.eye(20) + steps.T @ steps
    return [
        rpgfast.adjusted_spca(wide, 2, 0.2, center=True),
        rpgfast.stiefel_spca(wide, 2, rpgfast.NonNegative(0.1)),
        rpgfast.stiefel_spca(wide, 2, rpgfast.Composite(rpgfast.L1(0.2), steps)),
        rpgfast.Problem(
            rpgfast.Stiefel(9, 2), None, rpgfast.Composite(rpgfast.L21(1), data(30, 9))
        ),
        rpgfast.Problem(rpgfast.GeneralizedStiefel(b, 2), smooth, rpgfast.L1(0.5)),
        rpgfast.Problem(rpgfast.GeneralizedStiefel(scipy.sparse.csr_array(b), 2), smooth),
        rpgfast.Problem(rpgfast.GeneralizedStiefel(np.diag(2.0 ** np.arange(20)), 2), smooth),
    ]


def later_problem(index):
    """For `build=`."""
    boxed = rpgfast.Problem(rpgfast.Stiefel(6, 2), rpgfast.Smooth(distance), Box())
    return [*later_built_in_problems(), boxed][index]


def write_later_features():
    """Those that came after 46c9d36."""
    results = rpgfast.solve_batch(range(8), build=later_problem, checkpoint="built.sqlite")
    models = {n: rpgfast.SparsePCA(**k).fit(samples(n, 30)) for n, k in LATER_ESTIMATORS.items()}
    cca = rpgfast.SparseCCA(2).fit(*views(30))
    stored = {"estimators": models, "cca": cca, "problems": later_built_in_problems()}
    Path("later.pickle").write_bytes(pickle.dumps(stored))
    np.savez(
        "later.npz",
        fun=[result.fun for result in results],
        cca=cca.transform(*views(4)),
        **{f"x{index}": result.x for index, result in enumerate(results)},
        **{name: model.transform(samples(name, 4)) for name, model in models.items()},
    )


def write_table(path):
    np.savetxt(path, data(30, 9), "%g", ",", header=",".join("abcdefghi"), comments="")


def main(folder):
    os.chdir(folder)
    result = rpgfast.solve(problems()[0], history=True)
    result.save("result.npz")
    results = rpgfast.solve_batch(problems(), checkpoint="checkpoint.sqlite")
    models = {name: rpgfast.SparsePCA(**k).fit(data(30, 9)) for name, k in ESTIMATORS.items()}
    stored = {"result": result, "estimators": models, "problems": built_in_problems()}
    for name, value in stored.items():
        Path(f"{name}.pickle").write_bytes(pickle.dumps(value))
    np.savez(
        "expected.npz",
        fun=[result.fun for result in results],
        nit=[result.nit for result in results],
        **{f"x{index}": result.x for index, result in enumerate(results)},
        **{name: model.transform(data(4, 9)) for name, model in models.items()},
    )
    if hasattr(rpgfast, "SparseCCA"):
        write_later_features()
    write_table("table.csv")
    command = "-m rpgfast fit table.csv -p 2 --model stiefel --out ."
    subprocess.run([sys.executable, *command.split()], check=True)
    for name in ("table.csv", "table.scores.csv", "table.loadings.csv"):
        Path(name).unlink()


if __name__ == "__main__":
    main(sys.argv[1])

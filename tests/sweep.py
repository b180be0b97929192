"""Random problems, awkward or lifelike, and the invariants that every answer must keep.

`python tests/sweep.py 10000` solves that many awkward ones with the default method, and a
twentieth as many lifelike ones, a few of them with up to 60 columns, and counts the faults.
"""

import sys
from collections import Counter

import numpy as np
import reference
from numpy.linalg import norm

import rpgfast
from rpgfast.datasets import correlated_data, free_electron

BUILDERS = {"stiefel": "stiefel_spca", "oblique": "oblique_spca", "modes": "compressed_modes"}


def _with_spectrum(a, power):
    left, values, right = np.linalg.svd(a, full_matrices=False)
    return left / (1 + np.arange(len(values))) ** power @ right


def _low_rank(rng, m, n, density=1.0):
    rank = rng.integers(1, 4)
    loadings = rng.standard_normal((rank, n)) * (rng.random((rank, n)) < density)
    return rng.standard_normal((m, rank)) @ loadings


KINDS = {
    "gaussian": lambda a, rng: a,
    "spiked": lambda a, rng: a + 3 * _low_rank(rng, *a.shape, 0.3),
    "low rank": lambda a, rng: _low_rank(rng, *a.shape),
    "decaying": lambda a, rng: _with_spectrum(a, rng.uniform(0.5, 2)),
    "repeated values": lambda a, rng: _with_spectrum(a, 0),
    "duplicate columns": lambda a, rng: a[:, rng.integers(len(a.T) // 2 + 1, size=len(a.T))],
    "zero columns": lambda a, rng: a * (rng.random(len(a.T)) < 0.6),
    "constant columns": lambda a, rng: np.where(np.arange(len(a.T)) % 2, a, 1.0),
    "scaled columns": lambda a, rng: a * 10 ** rng.uniform(-3, 3, len(a.T)),
    "binary": lambda a, rng: (a > 0.5).astype(float),
    "zero": lambda a, rng: 0 * a,
}


def data(kind, m, n, seed):
    rng = np.random.default_rng(seed)
    return KINDS[kind](rng.standard_normal((m, n)), rng)


def penalty_for(model, a, strength):
    """A strength near 1 balances the penalty against the first component."""
    return strength * (norm(a, 2) or 1.0) ** (2 if model == "stiefel" else 4) / np.sqrt(len(a.T))


def wide_faults(model, a, p, lam, result, start):
    """The exact prox would take minutes, so stationarity is left out."""
    problem = getattr(reference, BUILDERS[model])(a, p, lam)
    x, fun = result.x, problem.objective(result.x)
    checks = {
        "off the manifold": np.abs(x.T @ x - np.eye(x.shape[1])).max() <= 1e-10,
        "wrong fun": np.isclose(result.fun, fun, 1e-11, 0),
        "above the start": fun <= problem.objective(start),
        "over 0.1% tiny": np.count_nonzero(x[np.abs(x) < 1e-8]) <= x.size // 1000,
    }
    return [name for name, ok in checks.items() if not ok]


def faults(model, a, p, lam, result, start):
    """What is wrong with a result, measured in plain NumPy."""
    problem = getattr(reference, BUILDERS[model])(a, p, lam)
    # The constant is raised only for zero data, or a penalty that dwarfs it.
    plain = problem.lipschitz > 1e-4 * lam * np.sqrt(len(a.T)) * (1 + 1e-9)
    found = reference.audit(problem._replace(lipschitz=result.lipschitz), result.x)
    rounding = 1e-12 * (abs(found.fun) + result.lipschitz)
    checks = {
        "wrong constant": not plain or np.isclose(result.lipschitz, problem.lipschitz, 1e-9, 0),
        "off the manifold": found.infeasibility <= 1e-10,
        "wrong fun": abs(result.fun - found.fun) <= rounding,
        "above the start": found.fun <= problem.objective(start) + rounding,
        "not stationary": not result.success or found.stationarity <= 1.05 * result.tol,
        "inexact zeros": not result.success or found.dust == 0,
    }
    return [name for name, ok in checks.items() if not ok]


def random_case(seed):
    rng = np.random.default_rng([1, seed])
    m, n = rng.choice([1, 2, 3, 5, 10, 20, 50, 120]), rng.choice([1, 2, 3, 5, 8, 13, 30, 64, 400])
    p = int(min(n, rng.choice([1, 2, 3, 4, 6, 8, 14])))
    a = data(rng.choice(list(KINDS)), m, n, seed) * 10 ** rng.choice([0, rng.uniform(-30, 30)])
    exponents = rng.uniform([-10, -4, -2, -2, 0], [-4, -1, 0.5, 0.5, 6])
    model = rng.choice(list(reference.MODELS))
    return model, a, p, penalty_for(model, a, rng.choice([0, *10**exponents]))


def _bundled(rng, scaling):
    from sklearn import datasets

    a = getattr(datasets, f"load_{rng.choice(['wine', 'breast_cancer', 'digits'])}")().data
    a = a[rng.random(len(a)) < 0.7][:, rng.random(a.shape[1]) < 0.8]
    a = (a - a.mean(axis=0))[:, np.ptp(a, axis=0) > 0]
    return a / norm(a, axis=0) if scaling == "norm" else a


def lifelike_case(seed):
    """Decaying spectra and uneven scales at ordinary penalties, or compressed modes; p to 24."""
    rng = np.random.default_rng([2, seed])
    model = rng.choice(["stiefel", "oblique", "modes"], p=[0.7, 0.2, 0.1])
    p, scaling = rng.choice([1, 2, 4, 6, 10, 13, 20, 24]), rng.choice(["norm", "norm", "raw"])
    if model == "modes":
        return model, free_electron(rng.choice([64, 200])).toarray(), p, rng.uniform(0.05, 0.3)
    if rng.random() < 0.3:
        a = _bundled(rng, scaling)
    else:
        m, n = rng.choice([30, 60, 200]), rng.choice([40, 150, 600])
        a = correlated_data(m, n, scaling, rng, decay=rng.choice([0.5, 1, 1, 2, 3]))
    p = min(p, len(a.T))
    lam = reference.relative_lam(a, p, 10 ** rng.uniform(-2, -0.3))
    return model, a, p, lam * (1 if model == "stiefel" else norm(a, 2) ** 2)


def wide_case(seed):
    """As `lifelike_case`, for Stiefel PCA with 30 to 60 columns."""
    rng = np.random.default_rng([3, seed])
    m, n, p = rng.choice([80, 200]), rng.choice([150, 600]), rng.choice([30, 40, 50, 60])
    a = correlated_data(m, n, rng.choice(["norm", "raw"]), rng, decay=rng.choice([0.5, 1]))
    return "stiefel", a, p, reference.relative_lam(a, p, rng.uniform(0.08, 0.3))


def _has_collapsed(problem, result, lam):
    """Whether a plain method keeps more columns alive, and is well below for it."""
    singles = np.sum(np.count_nonzero(result.x, axis=0) == 1)
    if not singles:
        return False
    plain = rpgfast.solve(problem, "amanpg", max_iter=1000)
    lower = plain.fun < result.fun - 0.03 * reference.l1(plain.x, lam)
    return lower and np.sum(np.count_nonzero(plain.x, axis=0) == 1) < singles


def sweep(seeds, case=random_case):
    """Counts of each fault and of each status other than success."""
    counts = Counter()
    for seed in seeds:
        model, a, p, lam = case(seed)
        problem = getattr(rpgfast, BUILDERS[model])(a, p, lam)
        start = problem.x0
        if start is None:
            start = np.linalg.qr(np.random.default_rng(seed).standard_normal(problem.shape))[0]
        result = rpgfast.solve(problem, x0=None if problem.x0 is not None else start)
        found = (wide_faults if case is wide_case else faults)(model, a, p, lam, result, start)
        found += [] if result.success else [result.status.name]
        found += ["collapsed"] * bool(
            case is lifelike_case and _has_collapsed(problem, result, lam)
        )
        counts.update(found)
        if found:
            print(f"seed {seed}: {model}, {a.shape}, p = {p}: {', '.join(found)}", flush=True)
    return counts


if __name__ == "__main__":
    count = int(sys.argv[1])
    print("awkward:", dict(sweep(range(count))) or "no faults", flush=True)
    print("lifelike:", dict(sweep(range(count // 20), lifelike_case)) or "no faults", flush=True)
    print("many columns:", dict(sweep(range(count // 500), wide_case)) or "no faults")

"""Square Stiefel has two pieces, and a start that we choose tries both."""

import numpy as np
import pytest

import rpgfast
from rpgfast import Problem, Smooth, Stiefel, solve


def nearest_to(seed, n, sign, x0=None):
    q = np.linalg.qr(np.random.default_rng(seed).standard_normal((n, n)))[0]
    q[:, 0] *= sign * np.sign(np.linalg.det(q))
    return Problem(Stiefel(n, n), Smooth(lambda x: (np.sum((x - q) ** 2), 2 * (x - q))), x0=x0)


@pytest.mark.parametrize("method", ["auto", "rpg", "manpg"])
@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("sign", [-1, 1])
def test_both_determinants_are_reached(method, n, sign):
    for seed in range(3):
        result = solve(nearest_to(seed + 10, n, sign), method, random_state=seed)
        assert result.success and result.fun < 1e-10


def test_batches_and_paths_try_both():
    problems = [nearest_to(1, 5, sign) for sign in (-1, 1)]
    results = list(rpgfast.solve_batch(problems))
    results += [r for problem in problems for r in rpgfast.solve_path(problem, [0.0, 1e-6])]
    assert max(result.fun for result in results) < 1e-4


def test_a_given_start_keeps_its_piece():
    for result in solve(nearest_to(1, 5, -1), x0=np.eye(5)), solve(nearest_to(1, 5, -1, np.eye(5))):
        assert result.fun == pytest.approx(4.0) and np.linalg.det(result.x) > 0

"""
Blind deconvolution
===================

Sparse blind deconvolution: recover a short kernel a from ``y = a * s``, where s is sparse.

The kernel lives on the sphere. For each kernel the best signal is a Lasso solution, so the outer
problem is smooth, and the inner one is solved by rpgfast too.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import circulant

import rpgfast

rng = np.random.default_rng(0)
length, width, lam = 400, 8, 0.1
kernel = rpgfast.Oblique(width).random_point(rng)
signal = (rng.random((length, 1)) < 0.04) * rng.standard_normal((length, 1))


def convolution(a):
    return circulant(np.pad(a[:, 0], (0, length - len(a))))


observed = convolution(kernel) @ signal


def value_and_grad(a):
    matrix = convolution(a)

    def misfit(s):
        residual = matrix @ s - observed
        return 0.5 * np.vdot(residual, residual), matrix.T @ residual

    lasso = rpgfast.Problem(rpgfast.Euclidean(length), rpgfast.Smooth(misfit), rpgfast.L1(lam))
    inner = rpgfast.solve(lasso, tol=1e-9)
    return inner.fun, convolution(inner.x)[:, : len(a)].T @ (matrix @ inner.x - observed)


# A kernel is only known up to a shift, so search a longer one. Start from the data's loudest part.
window = np.roll(observed, width // 2 - np.abs(observed).argmax())[:width]
start = np.pad(window, ((width, width), (0, 0))) / np.linalg.norm(window)
problem = rpgfast.Problem(rpgfast.Oblique(3 * width), rpgfast.Smooth(value_and_grad), x0=start)
result = rpgfast.solve(problem, tol=1e-4)

match = np.abs(np.correlate(result.x[:, 0], kernel[:, 0], "full")).max()
print(f"{result.message} Correlation with the true kernel: {match:.4f}")
assert result.success and match > 0.99

plt.plot(np.pad(kernel, ((width, width), (0, 0))), "o-", label="True kernel")
plt.plot(result.x, ".-", label="Found, up to shift and sign")
plt.legend()
plt.show()

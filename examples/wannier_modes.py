"""
Wannier modes
=============

Complex points: localised modes of a ring that a magnetic flux passes through.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

n, flux = 64, 2.0
hops = np.exp(1j * flux / n) * np.roll(np.eye(n), 1, axis=1)
H = 2 * np.eye(n) - hops - hops.conj().T

result = rpgfast.solve(rpgfast.compressed_modes(H, 4, 0.05))

X = result.x
print(f"{result.message} Sites in each mode: {np.count_nonzero(X, axis=0)}")
assert np.allclose(X.conj().T @ X, np.eye(4)) and np.count_nonzero(X, axis=0).max() < n / 2

plt.plot(np.abs(X))
plt.xlabel("Site")
plt.ylabel("Modulus")
plt.show()

"""
Fused loadings
==============

Principal components of spectra, with loadings that are constant over bands of wavelengths.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

rng = np.random.default_rng(0)
bands = np.zeros((200, 2))
bands[30:70, 0] = bands[120:160, 1] = 40**-0.5
spectra = rng.standard_normal((60, 2)) * [3.0, 2.0] @ bands.T + 0.5 * rng.standard_normal((60, 200))

D = np.diff(np.eye(200), axis=0)  # or a sparse matrix
penalty = rpgfast.Composite(rpgfast.L1(5.0), D)
result = rpgfast.solve(rpgfast.adjusted_spca(spectra, 2, penalty, center=True))

jumps = np.sum(np.abs(D @ result.x) > 1e-6, axis=0)
print(f"{result.message} Jumps in each loading: {jumps}")
assert result.success and jumps.max() < 30
assert np.abs(result.x.T @ bands).max(axis=0).min() > 0.98

plt.plot(result.x)
plt.xlabel("Wavelength")
plt.ylabel("Loading")
plt.show()

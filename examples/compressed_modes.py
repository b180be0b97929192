"""
Compressed modes
================

Compressed modes: an orthonormal basis of localised, low-energy states of a free electron.
"""

import matplotlib.pyplot as plt
import numpy as np

import rpgfast

H = rpgfast.datasets.free_electron(256)
result = rpgfast.solve(rpgfast.compressed_modes(H, p=4, lam=0.1))

print(f"{result.message} F = {result.fun:.2f}, {np.mean(result.x == 0):.0%} zeros")
assert result.success and round(result.fun, 2) == 2.49

plt.plot(result.x)
plt.xlabel("Grid point")
plt.ylabel("Amplitude")
plt.show()

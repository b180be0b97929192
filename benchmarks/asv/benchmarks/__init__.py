"""The airspeed velocity suite. asv imports it once and forks a process for each benchmark."""

import os

if "ASV_ENV_DIR" in os.environ:
    # Outside the package, compiled kernels survive asv's reinstalling it for each round. The cache
    # is keyed on every kernel's source, so one commit cannot load another's code.
    os.environ.setdefault("NUMBA_CACHE_DIR", os.path.join(os.environ["ASV_ENV_DIR"], "kernels"))

import scipy.linalg  # noqa: F401 (loads SciPy's BLAS, so that the limit below finds it)
import sklearn.datasets  # noqa: F401 (a second's work, which many forks would repeat)
from threadpoolctl import threadpool_limits

import rpgfast

from . import tuning

tuning.apply()
threadpool_limits(1)
rpgfast.precompile()

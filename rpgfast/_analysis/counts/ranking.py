"""An order of values that does not depend on rounding."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Places = NDArray[np.int64]


def ranked(values: NDArray[Any]) -> Places:
    """Places by falling value. Single precision keeps rounding from deciding between equals."""
    return np.argsort(-values.astype(np.float32), kind="stable")

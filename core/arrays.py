"""Names for the array types in use."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Codes = NDArray[np.uint8]


def views(*buffers: Any) -> list[memoryview]:
    """For a compiled loop. Run uncompiled, it then computes with Python's own whole numbers."""
    return [memoryview(each) for each in buffers]

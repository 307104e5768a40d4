"""Two ways around the allocator, for speed and for a small footprint."""

import math
import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


def keep_freed_memory() -> None:
    """Freeing one large block makes glibc reuse smaller ones (M_MMAP_THRESHOLD in mallopt(3)).

    Otherwise it returns each temporary array to the system, and page faults take half the time.
    """
    np.empty(12 << 20, np.uint8)


def roomy_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An array that takes memory only where it is written, and gives it all back when dropped."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype).reshape(shape)

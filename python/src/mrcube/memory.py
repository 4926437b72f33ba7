"""Has the C library reuse the memory of blocks, which the system would otherwise map and clear anew for each."""

from functools import cache

import numpy as np

# Just under the most that glibc adapts to.
LARGEST_REUSED_BYTES = 31 << 20


@cache
def reuse_freed_blocks() -> None:
    """glibc keeps free memory up to twice the size of the largest array that it has had back: see mallopt(3).

    Unlike a call of that, this leaves alone what the user has set, and does no harm with another C library.
    """
    np.empty(LARGEST_REUSED_BYTES, np.uint8)

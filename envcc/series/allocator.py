"""Lets a task on a Dask worker reuse the memory that it frees.

Dask starts its workers with `MALLOC_TRIM_THRESHOLD_`, which makes glibc fetch every array of over 128 KiB afresh from
the system and hand it straight back. That takes as long as a fit's arithmetic.
"""

import ctypes
import functools
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

# From glibc's malloc.h and the manual of mallopt.
M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3
DEFAULT_MMAP_THRESHOLD, LARGEST_MMAP_THRESHOLD = 128 << 10, 32 << 20
KEPT_BYTES = 256 << 20


@contextmanager
def reusing_memory() -> Iterator[None]:
    """Raise the allocator's two thresholds, and afterwards put back the worker's own."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not trim.isdecimal() or "MALLOC_MMAP_THRESHOLD_" in os.environ or (mallopt := _mallopt()) is None:
        yield
        return
    mallopt(M_MMAP_THRESHOLD, LARGEST_MMAP_THRESHOLD)
    mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)
    try:
        yield
    finally:
        mallopt(M_MMAP_THRESHOLD, DEFAULT_MMAP_THRESHOLD)
        mallopt(M_TRIM_THRESHOLD, int(trim))


@functools.cache
def _mallopt() -> Any:
    """Only in a worker: Dask sets the variable in the client too, after its allocator has started without it."""
    import multiprocessing

    is_worker = multiprocessing.parent_process() is not None
    return ctypes.CDLL(None).mallopt if is_worker and platform.libc_ver()[0] == "glibc" else None

"""The matrices are small: threads only slow them, and make the rounding vary."""

import sys
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


def one_thread() -> AbstractContextManager[Any]:
    limited: AbstractContextManager[Any] = _pools("scipy.linalg" in sys.modules).limit(
        limits=1, user_api="blas"
    )
    return limited


@cache
def _pools(_with_scipy: bool) -> Any:
    """A controller knows the libraries loaded so far, and SciPy brings a BLAS of its own."""
    return ThreadpoolController()

"""Keeps NumPy to one thread, as more only slow small matrices and make the rounding vary."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_pools = cache(ThreadpoolController)  # finding the loaded libraries is slow


def one_thread() -> AbstractContextManager[Any]:
    limited: AbstractContextManager[Any] = _pools().limit(limits=1, user_api="blas")
    return limited

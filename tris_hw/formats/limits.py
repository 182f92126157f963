"""How large an array file may be: room for 64 users of 16,384 units, twice over."""

import math

from tris_hw.errors import InputError

MAX_USERS = 64
MAX_UNITS = 16_384
MAX_BYTES = 2**26
MAX_VALUES = 2**21


def require_small(where: str, shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_VALUES:
        raise InputError(
            f"{where}: has {math.prod(shape):,} values, over the limit of {MAX_VALUES:,}. "
            "Save only the channels of one scene."
        )

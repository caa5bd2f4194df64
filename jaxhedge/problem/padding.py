"""The few sizes that tables are padded to, so that similar deals share compiled programs."""

import math


def padded_legs(count: int, assets: int) -> int:
    """The number of rows to which a group of `count` like legs is padded.

    Up to one leg an asset there is no padding, since the number of assets already decides the
    program.
    """
    if count <= max(4, assets):
        return count
    return 2 ** math.ceil(math.log2(count)) if count <= 16 else _round_up(count)


def padded_dates(count: int) -> int:
    return count if count <= 12 else _round_up(count)


def _round_up(count: int) -> int:
    """The count, rounded up to one of at most four sizes between powers of two."""
    step = max(2 ** (math.floor(math.log2(count)) - 2), 4)
    return step * math.ceil(count / step)

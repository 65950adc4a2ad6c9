"""Seeded random numbers for kernels, with the state in the caller's hands."""

import numpy as np

from ...routing.compiled import Array, inner


def new_dice(rng: np.random.Generator) -> Array:
    return rng.integers(1, 2**63, 1, np.uint64)


@inner
def uniform(dice: Array) -> float:
    """From 0 up to 1: the high bits of Knuth's 64-bit linear congruential generator."""
    dice[0] = dice[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(dice[0] >> np.uint64(11)) * 2.0**-53


@inner
def below(dice: Array, count: int) -> int:
    return int(uniform(dice) * count)


@inner
def shuffle(dice: Array, items: Array, count: int) -> None:
    for at in range(count - 1):
        other = at + below(dice, count - at)
        items[at], items[other] = items[other], items[at]

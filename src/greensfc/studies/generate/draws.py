"""Random streams, and the kinds of option that the generators share."""

import math
import zlib
from numbers import Integral
from typing import Annotated

import numpy as np
from pydantic import ConfigDict, Field

from ...model.errors import InputError
from ...model.fields import NUMERIC, Record

Fraction = Annotated[float, Field(ge=0, le=1), NUMERIC]
Positive = Annotated[float, Field(ge=1e-6, le=1e9), NUMERIC]
Factor = Annotated[float, Field(ge=1e-6, le=1000), NUMERIC]


class Options(Record):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def stream(seed: int, purpose: str) -> np.random.Generator:
    """Each purpose has its own stream, so that changing one option leaves the other draws as they were."""
    if isinstance(seed, bool) or not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"seed: must be a whole number, 0 or more, not {seed!r}")
    return np.random.default_rng([zlib.crc32(purpose.encode()), int(seed)])


def portion(share: float, count: int) -> int:
    """That share of `count`, halves rounded up, and at least one."""
    return max(1, math.floor(share * count + 0.5 + 1e-9))


def tidy(value: float) -> float:
    """Six significant digits, which keep files readable at any scale."""
    return float(f"{value:.6g}")

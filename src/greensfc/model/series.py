"""Traffic over time."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Series:
    """Mbit/s by step and pair of nodes. Times are rising and carry a time zone."""

    times: tuple[datetime, ...]
    pairs: tuple[tuple[str, str], ...]
    rates: np.ndarray[Any, Any]  # [step, pair]
    assumptions: tuple[str, ...] = ()

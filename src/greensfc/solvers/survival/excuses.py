"""The flows that a search does not try to save, by failure."""

from collections.abc import Mapping

import numpy as np

from ...routing.compiled import Array
from .hopeless import Hopeless
from .protection import Repair


class Excuses:
    """Those that are hopeless, and those that some plan loses."""

    def __init__(self, hopeless: Hopeless) -> None:
        self.hopeless, self.threats = hopeless, hopeless.threats
        self._lost: dict[int, Array] = {}
        #: It changes when they do.
        self.version = 0

    def of(self, failure: int) -> Array:
        known = self.hopeless.known(failure)
        return np.union1d(known, self._lost[failure]) if failure in self._lost else known

    def take_from(self, repairs: Mapping[int, Repair]) -> None:
        lost = {failure: flows for failure, repair in repairs.items() if len(flows := repair.lost)}
        if lost.keys() != self._lost.keys() or not all(np.array_equal(lost[each], self._lost[each]) for each in lost):
            self._lost = lost
            self.version += 1

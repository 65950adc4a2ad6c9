"""A fresh start for the annealing: the outline on fewest watts that has some CPU to spare.

It is seldom valid, but a little more makes it so. That ends lower than taking away from a valid design does.
"""

import numpy as np

from ..auto.designs import ONLY_REPAIR
from . import tuning
from .outlines import Outline, Outliner


class Sketch:
    def __init__(self, outliner: Outliner, start: Outline, typical_w: float) -> None:
        self.outliner, self.typical_w = outliner, typical_w
        outliner.ignore_traffic(start)
        #: The best so far. It strands no tested flow.
        self.outline = self._searched = start
        self._most_w = outliner.watts(start) + tuning.FIRST_SKETCH_RISE * typical_w
        self._stride = tuning.FIRST_STRIDE * typical_w

    @property
    def is_done(self) -> bool:
        return self._stride < tuning.LEAST_STRIDE * self.typical_w

    def step(self) -> None:
        outliner = self.outliner
        found = outliner.propose(self._searched, ONLY_REPAIR, self._most_w - self._stride, np.inf, tuning.SKETCH_STEPS)
        self._searched = outliner.last
        if found is None:
            self._stride *= tuning.STRIDE_DECAY
        elif not outliner.learn_from(found):
            self.outline, self._most_w = found, outliner.watts(found)

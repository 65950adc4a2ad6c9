"""A mixed-integer model built from arrays, and a run of HiGHS that keeps to the clock."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from ...routing.compiled import Array
from ..job import Clock, WorkClock
from ..objective import PROOF_TOLERANCE

# HiGHS can be deaf for seconds on end. After this long, it is left to finish on its own thread.
PATIENCE_S = 0.1
# HiGHS tells nothing of its work but that it has reached another point where it could be stopped. For a WorkClock,
# these are the typical seconds to the first such point, to each further one at the root, and to each in the tree: so
# much in any case, and so much for each entry of the matrix.
START_S, ROOT_ROUND_S, TREE_ROUND_S = (1e-3, 1e-5), (5e-4, 4e-6), (1e-4, 1e-6)
# The first linear program slows down by this many entries.
START_DOUBLES_AT = 5000
# Heuristics that solve a model of their own, which nothing counts or stops.
NO_SUBMODELS: dict[str, Any] = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
}


@dataclass
class Answer:
    """What a run found. Nothing is below `bound`, which is infinite once the model is proven infeasible."""

    solutions: list[Array] = field(default_factory=list)  # each better than the one before
    bound: float = -np.inf
    finished: bool = False


class Model:
    """A minimisation over variables from 0 up."""

    def __init__(self) -> None:
        self.columns = self.rows = 0
        self._upper: list[Array] = []
        self._integer: list[Array] = []
        self._sides: list[Array] = []
        self._entries: list[tuple[Array, ...]] = []

    def add_columns(self, count: int, upper: ArrayLike = 1.0, integer: ArrayLike = True) -> Array:
        self._upper.append(np.full(count, upper, float))
        self._integer.append(np.full(count, integer, np.int32))
        self.columns += count
        return np.arange(self.columns - count, self.columns)

    def add_rows(self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Array:
        sides = np.empty((count, 2))
        sides[:, 0], sides[:, 1] = lower, upper
        self._sides.append(sides)
        self.rows += count
        return np.arange(self.rows - count, self.rows)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike = 1.0) -> None:
        """Add to entries of the matrix; the three arguments broadcast."""
        self._entries.append(tuple(part.ravel() for part in np.broadcast_arrays(rows, columns, values)))

    def add_row(self, columns: ArrayLike, values: ArrayLike, lower: float = -np.inf, upper: float = np.inf) -> None:
        self.put(self.add_rows(1, lower, upper), columns, values)

    def fix(self, columns: Array, lower: ArrayLike, upper: ArrayLike) -> None:
        self.put(self.add_rows(len(columns), lower, upper), columns)

    def require_at_most(self, columns: Array, limits: ArrayLike) -> None:
        """Each column is at most another column; `limits` broadcasts."""
        rows = self.add_rows(columns.size, upper=0).reshape(columns.shape)
        self.put(rows, columns)
        self.put(rows, limits, -1)

    def _to_highs(self, costs: Array, **options: Any) -> highspy.Highs:
        rows, columns, values = (np.concatenate([[], *(part[i] for part in self._entries)]) for i in range(3))
        # Sorted by column and then by row, with the entries for one cell added up.
        cells, groups = np.unique(columns.astype(np.int64) * self.rows + rows.astype(np.int64), return_inverse=True)
        sides = np.concatenate([np.empty((0, 2)), *self._sides])
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        defaults = {"output_flag": False, "threads": 1, "mip_rel_gap": PROOF_TOLERANCE / 10, "mip_abs_gap": 1e-9}
        for name, value in (defaults | {"small_matrix_value": 1e-12, "large_matrix_value": 1e30} | options).items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise RuntimeError(f"HiGHS refuses the option {name}={value}")
        status = highs.passModel(
            self.columns,
            self.rows,
            len(cells),
            int(highspy.MatrixFormat.kColwise),
            int(highspy.ObjSense.kMinimize),
            0.0,
            costs,
            np.zeros(self.columns),
            np.concatenate(self._upper),
            sides[:, 0].copy(),
            sides[:, 1].copy(),
            np.searchsorted(cells, np.arange(self.columns) * self.rows).astype(np.int32),
            (cells % max(self.rows, 1)).astype(np.int32),
            np.bincount(groups, values, len(cells)).astype(float),
            np.concatenate(self._integer),
        )
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refuses the model")
        return highs

    def solve(
        self,
        costs: Array,
        clock: Clock,
        start: Array | None = None,
        seconds: float = np.inf,
        watch: Callable[[Answer], bool] | None = None,
        **options: Any,
    ) -> Answer:
        """Minimise. `watch` sees the answer so far a few times a second, and ends the run by returning True.

        By a WorkClock the run must be repeatable, so nobody watches, and none starts whose first step is too much.
        """
        if not clock.left:
            return Answer()
        answer, cancelled, wall = Answer(), threading.Event(), clock
        entries, end = sum(len(part[0]) for part in self._entries), clock.elapsed + min(clock.left, seconds)
        if isinstance(clock, WorkClock):
            wall, watch, seconds, options = clock.wall, None, np.inf, options | NO_SUBMODELS
            first_s = _seconds(START_S, entries * (1 + entries / START_DOUBLES_AT))
            if clock.elapsed + first_s > end:
                clock.charge(_seconds(TREE_ROUND_S, entries))
                return answer
            clock.charge(first_s)
        highs = self._to_highs(costs, **options)
        highs.setOptionValue("time_limit", min(wall.left, seconds, 1e9))
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)

        def poll(event: Any) -> None:
            answer.bound = max(answer.bound, event.data_out.mip_dual_bound)
            clock.charge(_seconds(TREE_ROUND_S if event.data_out.mip_node_count else ROOT_ROUND_S, entries))
            if cancelled.is_set() or clock.elapsed > end:
                event.interrupt()

        def run() -> None:
            highs.run()
            status, info = highs.getModelStatus(), highs.getInfo()
            if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
                final = np.array(highs.getSolution().col_value)
                if not answer.solutions or not np.allclose(final, answer.solutions[-1]):
                    answer.solutions.append(final)
            if status == highspy.HighsModelStatus.kInfeasible:
                answer.bound, answer.finished = np.inf, True
            elif status in _ORDERLY_ENDS:
                answer.bound = max(answer.bound, info.mip_dual_bound)
                answer.finished = status == highspy.HighsModelStatus.kOptimal

        highs.cbMipInterrupt.subscribe(poll)
        highs.cbMipImprovingSolution.subscribe(lambda e: answer.solutions.append(np.array(e.data_out.mip_solution)))
        thread = threading.Thread(target=run, name="highs")
        thread.start()
        try:
            while thread.is_alive() and wall.left and not (watch and watch(answer)):
                thread.join(min(0.05, wall.left))
        finally:
            cancelled.set()
        thread.join(PATIENCE_S)
        return Answer(list(answer.solutions), answer.bound, answer.finished)


_ORDERLY_ENDS = (
    highspy.HighsModelStatus.kOptimal,
    highspy.HighsModelStatus.kTimeLimit,
    highspy.HighsModelStatus.kInterrupt,
    highspy.HighsModelStatus.kSolutionLimit,
    highspy.HighsModelStatus.kObjectiveTarget,
)


def _seconds(rates: tuple[float, float], entries: float) -> float:
    return rates[0] + rates[1] * entries


def safe(bound: float) -> float:
    """A solver's bound, lowered by more than its tolerances could have raised it."""
    return bound - PROOF_TOLERANCE / 2 * abs(bound) - 1e-9 if np.isfinite(bound) else bound

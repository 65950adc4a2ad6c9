"""A policy says when to reallocate, and how."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from .congestion import hottest
from .demand import Demands
from .replan import Attempt
from .state import State


class Wish(NamedTuple):
    cause: str
    attempts: tuple[Attempt, ...]
    most_active_w: float | None = None
    #: As in `Proposal`.
    most_lost: float | None = None


class Policy(ABC):
    name = ""
    #: As in `State`.
    nearest = False
    #: Whether an unused server stops at once, rather than only after a long-term plan.
    stops_unused = False
    keeps_all_on = False
    #: Whether it can keep standbys and repairs.
    protects = False

    def learn(self, state: State, now: float, measured: bool) -> None:
        """Called after each event."""
        if measured:
            state.knowledge.update(now)

    def least_bookings(self, state: State, now: float) -> list[Demands]:
        """What running flows may be booked down to, so that one which waits gets room. The roomiest comes first."""
        return [state.scaled(state.at_least_current(), 1)]

    @abstractmethod
    def wish(self, state: State, now: float) -> Wish | None:
        """Called after each event, unless a replan is under way."""


def measured_congestion(state: State) -> str | None:
    spot = hottest(state.books, state.current())
    return f"congestion detected: {spot}" if spot.share > 1 else None


def predicted_congestion(state: State, factor: float) -> str | None:
    spot = hottest(state.books, state.scaled(state.forecast(), factor))
    return f"congestion predicted: {spot}" if spot.share > 1 else None

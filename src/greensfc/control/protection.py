"""Whether the network would outlast a failure now, and which it would not."""

from dataclasses import dataclass

from ..model.failures import Failure
from ..model.fields import FailureKind


@dataclass(frozen=True)
class Exposure:
    """A failure that would lose flows."""

    failure: Failure
    flows: tuple[str, ...]
    #: Their booked traffic, with replies.
    mbps: float
    #: Why the first of them cannot be saved.
    reason: str


@dataclass(frozen=True)
class Protection:
    #: Empty without `survive`. Then nothing is protected, and the rest says nothing.
    kinds: tuple[FailureKind, ...] = ()
    #: Whether the repairs were checked for the very routes, booked rates and running servers of now.
    current: bool = False
    #: Whether repairs are being worked out.
    working: bool = False
    #: The servers that are up and that no flow uses.
    standbys: tuple[str, ...] = ()
    #: Worst first. As last checked, unless `current`.
    exposures: tuple[Exposure, ...] = ()

    @property
    def protected(self) -> bool:
        """No single failure of these kinds would lose a flow that has a route."""
        return self.current and not self.exposures

"""What other books would do to the running flows, for a preview."""

from collections.abc import Collection
from typing import NamedTuple

from ..control.books import Booking, Books
from ..control.parts import served_by
from ..control.replanner import moved_flows
from ..model.words import count


class Moves(NamedTuple):
    moved: list[str]
    other_instance: list[str]
    dropped: list[str]

    @property
    def warning(self) -> str | None:
        if not self.other_instance:
            return None
        return (
            f"{count(len(self.other_instance), 'flow')} would meet another instance of a function. A stateful one, "
            "such as a firewall or a NAT, does not know the open connections there, which may break."
        )


def moves_between(before: Collection[Booking], after: Books) -> Moves:
    routes = {each.flow.id: each.route for each in before if each.route}
    moved = moved_flows(before, after)
    return Moves(
        moved,
        [name for name in moved if (new := after.bookings[name].route) and served_by(new) != served_by(routes[name])],
        [name for name in routes if name in after.waiting],
    )

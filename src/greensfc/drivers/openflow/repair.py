"""Gets the rules of a repair onto the switches by the shortest way. Tidying up is left to the next installation."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress

from ...model.errors import InputError
from ...model.plan import Route
from .installer import Installer
from .ports import Ports
from .tables import Rules

#: The switches work on one share of the flows while the next is compiled.
SHARE = 40


async def send_repair(
    installer: Installer, ports: Ports, target_of: Callable[[int], Rules], chain_kept: Mapping[int, bool]
) -> None:
    """`chain_kept` has the cookies, each with whether it is known to need no fence."""
    cookies = list(chain_kept)
    with installer.tracking() as progress:
        async with asyncio.TaskGroup() as group:
            for first in range(0, len(cookies), SHARE):
                flows = []
                for cookie in filter(progress.goes_on, cookies[first : first + SHARE]):
                    is_dead = ports.break_any(installer.tables.of(cookie).values())
                    with suppress(InputError):
                        flows.append(installer.repair_steps(cookie, target_of(cookie), is_dead, chain_kept[cookie]))
                installer.start_adding(flows, progress, group)
                await asyncio.sleep(0)


def have_one_chain(old: Route | None, new: Route | None) -> bool:
    return bool(old and new and [stop.function for stop in old.stops] == [stop.function for stop in new.stops])

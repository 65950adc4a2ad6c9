"""Switches servers on and off through Redfish, and believes only the state that it reads back."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from ..model.problem import Server
from .bmc import Bmc, ResetType
from .calls import CallError, in_thread, repeat_until_done
from .endpoints import Redfish

LOG = logging.getLogger(__name__)


@dataclass(frozen=True)
class Timing:
    """In seconds."""

    poll_s: float = 1
    #: A request that has changed nothing for this long was ignored, and is sent again.
    resend_s: float = 15
    #: How long a request may take to show. After this, a graceful shutdown is forced.
    settle_s: float = 60
    give_up_s: float = 300


@dataclass
class _Request:
    """Sent, but not yet seen to take effect."""

    on: bool
    first_sent: float
    last_sent: float
    #: A press of the button, which would undo itself if it were sent again just as it takes effect.
    toggles: bool = False


class RedfishPower:
    """A server without an endpoint counts as always on. `say` is told when one stays on against the plan."""

    def __init__(
        self,
        endpoints: Iterable[Redfish],
        allow_power_off: bool = False,
        say: Callable[[str], None] = LOG.warning,
        timing: Timing | None = None,
    ) -> None:
        self.bmcs = {endpoint.server: Bmc(endpoint) for endpoint in endpoints}
        self.allow_power_off, self.say = allow_power_off, say
        self.timing = timing or Timing()
        # These outlive a call, since cancelling it does not stop the server.
        self._requests: dict[str, _Request] = {}
        self._was_down: set[str] = set()
        self._usable_at: dict[str, float] = {}

    @property
    def readable(self) -> Collection[str]:
        return self.bmcs.keys()

    async def is_on(self, server: str) -> bool | None:
        bmc = self.bmcs[server]
        await bmc.pace.turn(within_s=bmc.endpoint.timeout_s)
        is_on = await in_thread(bmc.is_on, bmc.limit_s)
        if is_on is False:
            self._was_down.add(server)
        return is_on

    async def set_power(self, server: Server, on: bool) -> None:
        bmc = self.bmcs.get(server.id)
        if bmc and (on or self.allow_power_off):
            await self._reach(bmc, on)
            if on:
                await self._boot(server)
        elif not on:
            why = "powering off needs --allow-power-off" if bmc else "the inventory has no Redfish url for it"
            self.say(f"server {server.id} is not needed, but stays on: {why}")

    async def _boot(self, server: Server) -> None:
        """Redfish says On as soon as there is power, long before the machine can work."""
        if server.id in self._was_down:
            self._was_down.remove(server.id)
            self._usable_at[server.id] = time.monotonic() + server.boot_s
        await asyncio.sleep(max(0, self._usable_at.get(server.id, 0) - time.monotonic()))

    async def _reach(self, bmc: Bmc, on: bool) -> None:
        try:
            await repeat_until_done(
                lambda: self._step(bmc, on),
                bmc.pace,
                pause_s=lambda failures: self.timing.poll_s * max(1, failures),
                tries=5,
                within_s=self.timing.give_up_s,
                too_late=f"it is still not {'on' if on else 'off'} after {self.timing.give_up_s:g} s",
            )
        except CallError as error:
            raise CallError(f"Redfish of server {bmc.endpoint.server}: {error}") from None

    async def _step(self, bmc: Bmc, on: bool) -> bool:
        """Read the state, and send a request if one is due. True once the state is right and will stay so."""
        name, timing = bmc.endpoint.server, self.timing
        is_on = await in_thread(bmc.is_on, bmc.limit_s)
        now = time.monotonic()
        request = self._requests.get(name)
        if not is_on:
            self._was_down.add(name)
        if request and (request.on == is_on or (request.on != on and now > request.last_sent + timing.settle_s)):
            del self._requests[name]
            request = None
        if request and request.on != on:
            return False  # The opposite is under way: it would undo the present state, and ours would be ignored.
        if is_on == on:
            return True
        if request and now < request.last_sent + (timing.settle_s if request.toggles else timing.resend_s):
            return False
        force = bool(request and not on and now > request.first_sent + timing.settle_s)
        if is_on is None and not force:
            self._requests.setdefault(name, _Request(on, now, now - timing.resend_s))
            return False
        self._requests[name] = sent = _Request(on, request.first_sent if request else now, now)

        def note(kind: ResetType) -> None:
            LOG.info("asking server %s for %s", name, kind.value)
            sent.toggles = kind == ResetType.PUSH_POWER_BUTTON

        try:
            await in_thread(lambda: bmc.reset(on, force, note), bmc.limit_s)
        except CallError as error:
            if not error.transient:
                del self._requests[name]
            # It may have arrived or not; the next reading decides. One that was answered with a refusal has not.
            sent.toggles &= not error.answered
            sent.last_sent = now if sent.toggles else now - timing.resend_s
            raise
        return False

"""Our policy, and the baseline that never stops a server."""

from ..model.problem import Server
from ..model.usage import TOLERANCE
from .demand import Demands
from .parts import name_of
from .policy import Policy, Wish, measured_congestion, predicted_congestion
from .replan import Attempt
from .spares import spare_w, standbys
from .state import News, State

# A repair may fill a limit to the checker's tolerance at the booked rates.
FULL = 1 + 2 * TOLERANCE


class AutoPolicy(Policy):
    """Relieves what is about to fill with as few moves as it can, and consolidates only with room to spare."""

    name = "auto"
    stops_unused = True
    protects = True
    #: Booked on top of the forecast, so that the next replan is some way off: when moving flows, the least when
    #: moving flows spares a boot, and when starting or stopping servers.
    ROOM = 1.1
    LEAST_ROOM = 1.02
    SWITCHING_ROOM = 1.08
    #: How far ahead a change of servers must hold.
    LOOK_AHEAD_S = 7200
    #: A server that is off counts for this many times its watts, and a review must save this share.
    START_SURCHARGE = 1.25
    LEAST_SAVING = 0.02
    #: The weight of changed routes against power.
    ALPHA = 0.02

    def wish(self, state: State, now: float) -> Wish | None:
        memory = state.memory
        news, state.news = state.news, News()
        if news.flows_changed or news.part_returned:
            memory.stale = True
        state.cover.may_replan |= news != News()
        if news.part_returned:  # A replan that has just ended did not know of it.
            state.cover.tolerated = 0.0
        if not state.books.bookings:
            return None
        next_review = now + state.options.review_s
        if news.started:
            memory.review_at = next_review
            return Wish("start", self._switching(state, now))
        cause = news.cause if state.lacks_room else None
        is_urgent = bool(cause)
        if news.loads_changed and not cause:
            cause = predicted_congestion(state, self._guard(state, now)) or measured_congestion(state)
        if cause:
            return Wish(cause, self._relief(state, now, is_urgent) + self._switching(state, now))
        if wish := self._protection(state, now, news.loads_changed):
            return wish
        if memory.review_at is None:
            memory.review_at = next_review
        if now < memory.review_at:
            return None
        memory.review_at = next_review
        state.cover.may_replan = True
        return self._protection(state, now, loads_changed=False) or self._review(state, now)

    def on_request(self, state: State, now: float, alpha: float, max_moves: int | None) -> Wish:
        return Wish("requested", self._switching(state, now, alpha, max_moves))

    def least_bookings(self, state: State, now: float) -> list[Demands]:
        expected = state.at_least_current()
        return [state.scaled(expected, factor) for factor in (self._guard(state, now) * self.LEAST_ROOM, 1)]

    def _protection(self, state: State, now: float, loads_changed: bool) -> Wish | None:
        """Restore headroom and standbys, or else book the rates that have outgrown the repairs."""
        cover = state.cover
        needed = state.strained or cover.lost_priority > cover.tolerated
        if needed and (cover.may_replan or cover.lost_priority > cover.asked_at):
            cover.may_replan, cover.asked_at = False, cover.lost_priority
            if state.strained:
                return Wish("repairs use the headroom", self._protecting(state, now))
            return Wish("a failure would lose flows", self._protecting(state, now), most_lost=cover.lost_priority)
        if loads_changed and cover.loads:
            forecast, guard = state.forecast(), self._guard(state, now)
            failure, share = cover.loads.fullest(state.scaled(forecast, self._growth(state, now)))
            if failure and share > FULL:
                attempt = Attempt("esfra", tuple(state.usable("on")), state.scaled(forecast, guard), largest_last=True)
                cause = f"congestion predicted without {name_of(failure, state.network)}: {share:.0%} of a limit"
                return Wish(cause, (attempt,))
        return None

    def _protecting(self, state: State, now: float) -> tuple[Attempt, ...]:
        return self._switching(state, now)

    def _guard(self, state: State, now: float) -> float:
        """Times the forecast: what must fit within the limits for the true rates to fit the full capacities."""
        limits = state.network.policy
        margin = max(limits.max_link_utilization, limits.max_server_utilization)
        return max(1.0, (1 + state.knowledge.headroom) * margin) * self._growth(state, now)

    def _growth(self, state: State, now: float) -> float:
        """Of demand, in the time that it takes to notice and to boot a server."""
        return state.knowledge.growth(now, 600 + max((server.boot_s for server in state.network.servers), default=0))

    def _relief(self, state: State, now: float, is_urgent: bool) -> tuple[Attempt, ...]:
        """Move a few flows among the servers that are on. A standby is woken only if the others have no room.

        A flow that waits gets any room that there is. Protection, which may take a boot, is restored afterwards.
        """
        running, resting = tuple(state.usable("on")), standbys(state.books)
        choices = [tuple(server for server in running if server.id not in resting), running] if resting else [running]
        forecast = _to_carry(state)
        guard = self._guard(state, now)
        roomy, tight = (state.scaled(forecast, guard * room) for room in (self.ROOM, self.LEAST_ROOM))
        attempts = [
            Attempt("esfra", servers, rates, largest_last=order)
            for servers in choices
            if state.capacity.may_carry(tight.values(), servers)
            for rates in (roomy, tight)
            for order in (True, False)
        ]
        return (*attempts, Attempt("auto", running, tight, alpha=1.0, protects=not is_urgent)) if attempts else ()

    def _switching(
        self, state: State, now: float, alpha: float = ALPHA, max_moves: int | None = None
    ) -> tuple[Attempt, ...]:
        """Choose among all servers, with a liking for those that are on. With less to spare if need be."""
        servers = tuple(self._priced(state, server) for server in state.usable("on", "booting", "off"))
        forecast = _to_carry(state)
        guard = self._guard(state, now)
        lasting = guard * state.knowledge.growth(now, self.LOOK_AHEAD_S) * self.SWITCHING_ROOM
        factors = [lasting, guard, 1.0] if state.knowledge.last else [1.0]
        return tuple(
            Attempt("auto", servers, state.scaled(forecast, factor), alpha=alpha, max_moves=max_moves)
            for factor in factors
        )

    def _priced(self, state: State, server: Server) -> Server:
        if state.machines[server.id].power != "off":
            return server
        extra = (self.START_SURCHARGE - 1) * server.active_w
        peak_w = None if server.peak_w is None else server.peak_w + extra
        idle_w = server.idle_w + extra if state.options.survive else server.idle_w
        return server.model_copy(update={"active_w": server.active_w + extra, "idle_w": idle_w, "peak_w": peak_w})

    def _review(self, state: State, now: float) -> Wish | None:
        """Look for a plan on fewer watts, if one seems possible and would last."""
        if state.lacks_room:
            return Wish("review of waiting flows", self._switching(state, now))
        running = state.usable("on")
        if not running or now < max(state.machines[server.id].since for server in running) + state.options.hold_s:
            return None
        memory, books = state.memory, state.books
        attempt = self._switching(state, now)[0]
        demand = sum(each.traffic_mbps for each in attempt.demands.values())
        used, ahead = set(books.servers_in_use()), books.loads_at(attempt.demands)
        resting = {server.id for server in running if server.stays_on}.union(standbys(books))
        awake = [server.id for server in running if server.id in used or server.id not in resting]
        spares = spare_w(books)
        watts = books.standing_w(awake, books.loads, ahead) + spares
        worthwhile = watts * (1 - self.LEAST_SAVING)
        spare = state.capacity.may_carry(attempt.demands.values(), sorted(running, key=lambda server: server.cpu)[1:])
        # The last look may have failed on delays or slots. Then only lower demand, or other servers, can change that.
        promising = spare and (watts != memory.reviewed_w or demand < 0.95 * (memory.reviewed_mbps or 0))
        # Instances that the traffic no longer needs are worth a look wherever it runs.
        promising |= books.standing_w(awake, ahead, ahead) + spares < worthwhile
        overdue = now >= (memory.reviewed_at or 0) + 12 * state.options.review_s
        if not (promising or memory.stale or overdue):
            return None
        if not promising:
            memory.stale = False
        memory.reviewed_at = now
        memory.reviewed_w = watts
        memory.reviewed_mbps = demand
        return Wish("review", (attempt,), worthwhile, state.cover.lost_priority if state.options.survive else None)


class AlwaysOnPolicy(AutoPolicy):
    """Every server stays active, and flows move only to relieve congestion."""

    name = "always-on"
    stops_unused = False
    keeps_all_on = True

    def _switching(
        self, state: State, now: float, alpha: float = 0.0, max_moves: int | None = None
    ) -> tuple[Attempt, ...]:
        servers = tuple(state.usable("on"))
        forecast = _to_carry(state)
        guard = self._guard(state, now)
        return tuple(Attempt("asr-like", servers, state.scaled(forecast, factor)) for factor in (2 * guard, guard, 1.0))

    def _protecting(self, state: State, now: float) -> tuple[Attempt, ...]:
        """Add spare instances, and move flows only if that is not enough."""
        servers, rates = tuple(state.usable("on")), state.scaled(state.forecast(), self._guard(state, now))
        return Attempt("auto", servers, rates, max_moves=0), Attempt("auto", servers, rates, alpha=self.ALPHA)

    def _review(self, state: State, now: float) -> Wish | None:
        return None


def _to_carry(state: State) -> Demands:
    """The forecast trails a rise. That smooths out noise, but must not leave an overload that has been seen."""
    return state.at_least_current() if measured_congestion(state) else state.forecast()

"""When to reallocate, and how: the paper's outline algorithm, ours, and the baseline."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ..model.errors import InputError
from ..model.problem import Server
from .congestion import hottest
from .replan import Attempt
from .state import State

# The kinds of news.
START, WAITING, FAILURE, RETURN, MEASUREMENT, TRAFFIC = (
    "start",
    "waiting",
    "failure",
    "return",
    "measurement",
    "traffic",
)


class Wish(NamedTuple):
    cause: str
    attempts: tuple[Attempt, ...]
    most_active_w: float | None = None


class Policy(ABC):
    name = ""
    #: Whether new flows go to the nearest deployed functions (NSF), rather than wherever adds least power.
    nearest = False
    #: Whether a drained server stops at once, rather than only after a long-term plan.
    stops_drained = False
    keeps_all_on = False

    def learn(self, state: State, now: float, measured: bool) -> None:
        """Called after each event."""
        if measured:
            state.knowledge.update(now)

    @abstractmethod
    def wish(self, state: State, now: float) -> Wish | None:
        """Called after each event, unless a replan is under way."""


class PaperPolicy(Policy):
    name, nearest = "paper", True

    def learn(self, state: State, now: float, measured: bool) -> None:
        if now >= state.memory.get("update_at", 0) and state.knowledge.last:
            state.knowledge.update(now)
            state.memory["update_at"] = now + state.options.update_s

    def wish(self, state: State, now: float) -> Wish | None:
        memory, options, knowledge, news = state.memory, state.options, state.knowledge, state.news
        news.pop(TRAFFIC, None)
        if now >= memory.get("long_term_at", 0):
            memory["long_term_at"] = now + options.long_term_s
            memory.setdefault("short_term_at", now + options.short_term_s)
            news.pop(START, None)
            levels = {flow: knowledge.level.get(flow, rate) for flow, rate in state.declared_rates().items()}
            rates = state.scaled(levels, knowledge.growth(now, options.long_term_s))
            return Wish("long-term timer", (Attempt("3r", _as_they_are(state), rates),))
        if not news and now < memory["short_term_at"]:
            return None
        current = knowledge.current(state.declared_rates())
        rates, servers = state.scaled(current, 1), _as_they_are(state)
        link = hottest(state.books, current, links_only=True)
        was_above, memory["alarm"] = memory.get("alarm"), link.share > options.alarm_share
        if memory["alarm"] and not was_above:
            memory["long_term_at"] = now + options.long_term_s
            return Wish(f"congestion avoidance alarm: {link}", (Attempt("3r", servers, rates, "short"),))
        congestion = self._congestion(state, current, now)
        news.clear()
        if congestion or now >= memory["short_term_at"]:
            memory["short_term_at"] = now + options.short_term_s
            return Wish(
                congestion or "short-term timer", (Attempt("ensf", servers, rates, "long" if congestion else "short"),)
            )
        return None

    def _congestion(self, state: State, current: dict[str, float], now: float) -> str | None:
        # The paper knows neither failures nor rejections; a flow without a route is congestion at its worst.
        if state.books.waiting and (causes := [text for kind, text in state.news.items() if kind != MEASUREMENT]):
            return causes[0]
        if MEASUREMENT not in state.news:
            return None
        if (spot := hottest(state.books, current)).share > 1:
            return f"congestion detected: {spot}"
        growth = state.knowledge.growth(now, state.options.short_term_s)
        spot = hottest(state.books, state.scaled(state.knowledge.forecast(state.declared_rates()), growth))
        return f"congestion predicted: {spot}" if spot.share > 1 else None


def _as_they_are(state: State) -> tuple[Server, ...]:
    machines = state.machines
    return tuple(
        server.model_copy(
            update={
                "state": "idle" if machines[server.id].power == "on" else "off",
                "functions": machines[server.id].functions,
            }
        )
        for server in state.servers("on", "booting", "off")
    )


class AutoPolicy(Policy):
    """Relieves what is about to fill with as few moves as it can, and consolidates only with room to spare."""

    name, stops_drained = "auto", True
    #: Booked on top of the forecast, so that the next replan is some way off: when moving flows, the least when
    #: moving flows spares a boot, and when starting or stopping servers.
    ROOM, LEAST_ROOM, SWITCHING_ROOM = 1.1, 1.02, 1.08
    #: How far ahead a change of servers must hold.
    LOOK_AHEAD_S = 7200
    #: A server that is off counts for this many times its watts, and a review must save this share.
    START_SURCHARGE, LEAST_SAVING = 1.25, 0.02
    #: The weight of changed routes against power.
    ALPHA = 0.02

    def wish(self, state: State, now: float) -> Wish | None:
        news, memory = state.news, state.memory
        if TRAFFIC in news or RETURN in news:
            memory["stale"] = 1
        causes = [text for kind, text in news.items() if kind in (WAITING, FAILURE, RETURN) and state.books.waiting]
        starting, measured = START in news, MEASUREMENT in news
        news.clear()
        if not state.books.bookings:
            return None
        if starting:
            memory["review_at"] = now + state.options.review_s
            return Wish("start", self._switching(state, now, self.SWITCHING_ROOM))
        if measured and not causes:
            spot = hottest(state.books, state.scaled(self._forecast(state), self._guard(state, now)))
            causes = [f"congestion predicted: {spot}"] if spot.share > 1 else []
        if causes:
            return Wish(causes[0], self._relief(state, now) + self._switching(state, now, self.SWITCHING_ROOM))
        if now >= memory.setdefault("review_at", now + state.options.review_s):
            memory["review_at"] = now + state.options.review_s
            return self._review(state, now)
        return None

    def on_request(self, state: State, now: float, alpha: float, max_moves: int | None) -> Wish:
        attempts = self._switching(state, now, self.SWITCHING_ROOM, alpha, max_moves)
        return Wish("requested", attempts)

    def _forecast(self, state: State) -> dict[str, float]:
        return state.knowledge.forecast(state.declared_rates())

    def _guard(self, state: State, now: float) -> float:
        """Times the forecast: what must fit within the limits for the true rates to fit the full capacities."""
        policy, knowledge = state.books.network.policy, state.knowledge
        margin = max(policy.max_link_utilization, policy.max_server_utilization)
        lead_s = 600 + max((server.boot_s for server in state.books.network.servers), default=0)
        return max(1.0, (1 + knowledge.headroom) * margin) * knowledge.growth(now, lead_s)

    def _relief(self, state: State, now: float) -> tuple[Attempt, ...]:
        """Move a few flows among the servers that are on."""
        servers, forecast, guard = tuple(state.servers("on")), self._forecast(state), self._guard(state, now)
        roomy, tight = (state.scaled(forecast, guard * room) for room in (self.ROOM, self.LEAST_ROOM))
        attempts = [
            Attempt("esfra", servers, rates, largest_last=order) for rates in (roomy, tight) for order in (True, False)
        ]
        return (*attempts, Attempt("auto", servers, tight, alpha=1.0)) if self._cpu_fits(state, tight, servers) else ()

    def _switching(
        self, state: State, now: float, room: float, alpha: float = ALPHA, max_moves: int | None = None
    ) -> tuple[Attempt, ...]:
        """Choose among all servers, with a liking for those that are on. With less to spare if need be."""
        servers = tuple(self._priced(state, server) for server in state.servers("on", "booting", "off"))
        forecast, factors = self._forecast(state), [self._lasting(state, now) * room, self._guard(state, now), 1.0]
        return tuple(
            Attempt("auto", servers, state.scaled(forecast, factor), alpha=alpha, max_moves=max_moves)
            for factor in (factors if state.knowledge.last else factors[-1:])
        )

    def _lasting(self, state: State, now: float) -> float:
        return self._guard(state, now) * state.knowledge.growth(now, self.LOOK_AHEAD_S)

    def _priced(self, state: State, server: Server) -> Server:
        if state.machines[server.id].power != "off":
            return server
        extra = (self.START_SURCHARGE - 1) * server.active_w
        peak_w = None if server.peak_w is None else server.peak_w + extra
        return server.model_copy(update={"active_w": server.active_w + extra, "peak_w": peak_w})

    def _cpu_fits(self, state: State, rates: Mapping[str, float], servers: Iterable[Server]) -> bool:
        network = state.books.network
        costs = {function.id: function.cpu_per_mbps for function in network.functions}
        needed = sum(
            rate * costs[kind] for name, rate in rates.items() for kind in state.books.bookings[name].flow.chain
        )
        return needed <= network.policy.max_server_utilization * sum(server.cpu for server in servers)

    def _review(self, state: State, now: float) -> Wish | None:
        """Look for a plan on fewer watts, if one seems possible and would last."""
        memory, running = state.memory, state.servers("on")
        if state.books.waiting:
            return Wish("review of waiting flows", self._switching(state, now, self.SWITCHING_ROOM))
        if not running or now < max(state.machines[server.id].since for server in running) + state.options.hold_s:
            return None
        attempt = self._switching(state, now, self.SWITCHING_ROOM)[0]
        demand, watts = sum(attempt.rates.values()), sum(server.active_w for server in running)
        spare = self._cpu_fits(state, attempt.rates, sorted(running, key=lambda server: server.cpu)[1:])
        # The last look may have failed on delays or slots. Then only lower demand, or other servers, can change that.
        promising = spare and (watts != memory.get("reviewed_w") or demand < 0.95 * memory["reviewed_mbps"])
        if not (
            promising or memory.pop("stale", 0) or now >= memory.get("reviewed_at", 0) + 12 * state.options.review_s
        ):
            return None
        memory.update(reviewed_w=watts, reviewed_mbps=demand, reviewed_at=now)
        return Wish("review", (attempt,), most_active_w=watts * (1 - self.LEAST_SAVING))


class AlwaysOnPolicy(AutoPolicy):
    """Every server stays active, and flows move only to relieve congestion."""

    name, stops_drained, keeps_all_on = "always-on", False, True

    def _switching(
        self, state: State, now: float, room: float, alpha: float = 0.0, max_moves: int | None = None
    ) -> tuple[Attempt, ...]:
        servers, forecast = tuple(state.servers("on")), self._forecast(state)
        factors = (2 * self._guard(state, now), self._guard(state, now), 1.0)
        return tuple(Attempt("asr-like", servers, state.scaled(forecast, factor)) for factor in factors)

    def _review(self, state: State, now: float) -> Wish | None:
        return None


POLICIES = {policy.name: policy for policy in (AutoPolicy(), PaperPolicy(), AlwaysOnPolicy())}


def policy_named(name: str) -> Policy:
    if name not in POLICIES:
        raise InputError(f"policy: {name!r} is unknown; the choices are {', '.join(POLICIES)}")
    return POLICIES[name]

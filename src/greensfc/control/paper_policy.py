"""The paper's outline algorithm."""

from ..model.problem import Server
from .congestion import hottest
from .policy import Policy, Wish, measured_congestion, predicted_congestion
from .replan import Attempt
from .state import News, State


class PaperPolicy(Policy):
    name = "paper"
    nearest = True

    def learn(self, state: State, now: float, measured: bool) -> None:
        if _is_due(state.memory.update_at, now) and state.knowledge.last:
            state.knowledge.update(now)
            state.memory.update_at = now + state.options.update_s

    def wish(self, state: State, now: float) -> Wish | None:
        memory = state.memory
        options = state.options
        if _is_due(memory.long_term_at, now):
            return self._long_term(state, now)
        short_term_due = _is_due(memory.short_term_at, now)
        if not (short_term_due or state.news.incident or state.news.loads_changed):
            return None
        current = state.current()
        rates = state.scaled(current, 1)
        servers = _as_they_are(state)
        link = hottest(state.books, current, links_only=True)
        was_above = memory.alarm
        memory.alarm = link.share > options.alarm_share
        if memory.alarm and not was_above:
            memory.long_term_at = now + options.long_term_s
            return Wish(f"congestion avoidance alarm: {link}", (Attempt("3r", servers, rates, "short"),))
        congestion = self._congestion(state, now)
        state.news = News()
        if not (congestion or short_term_due):
            return None
        memory.short_term_at = now + options.short_term_s
        if congestion:
            return Wish(congestion, (Attempt("ensf", servers, rates, "long"),))
        return Wish("short-term timer", (Attempt("ensf", servers, rates, "short"),))

    def _long_term(self, state: State, now: float) -> Wish:
        state.memory.long_term_at = now + state.options.long_term_s
        if state.memory.short_term_at is None:
            state.memory.short_term_at = now + state.options.short_term_s
        rates = state.scaled(state.levels(), state.knowledge.growth(now, state.options.long_term_s))
        return Wish("long-term timer", (Attempt("3r", _as_they_are(state), rates),))

    def _congestion(self, state: State, now: float) -> str | None:
        # The paper knows neither failures nor rejections; a flow without a route is congestion at its worst.
        if state.lacks_room and state.news.incident:
            return state.news.cause
        if not state.news.loads_changed:
            return None
        growth = state.knowledge.growth(now, state.options.short_term_s)
        return measured_congestion(state) or predicted_congestion(state, growth)


def _is_due(timer: float | None, now: float) -> bool:
    return timer is None or now >= timer


def _as_they_are(state: State) -> tuple[Server, ...]:
    return tuple(
        each.server.model_copy(update={"state": "idle" if each.power == "on" else "off", "functions": each.deployed})
        for each in state.machines.values()
        if not (each.failed or each.drained)
    )

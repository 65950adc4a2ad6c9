"""Network monitoring: which readings to believe, and when to look at the whole network in their light."""

from math import inf

from ..model.errors import InputError
from ..model.fields import LARGEST
from .books import Booking
from .congestion import forecast_error
from .demand import Demand
from .messages import Measured
from .state import State

#: A reading that is older than this is stale. A sender's clock may be ahead by the second figure.
OLDEST_S, MOST_AHEAD_S = 600, 60
#: A reading of this many times all that is known of its flow needs a second one; fewer if no link could carry it.
JUMP, JUMP_BEYOND_LINKS = 20, 4
#: Nothing sends this many times what the widest link carries.
IMPOSSIBLE = 10
# A look takes time for every flow. It is due once all but a few are paid for, by readings and by seconds.
FEW_FLOWS, FLOWS_PER_READING, FLOWS_PER_SECOND = 200.0, 10, 4000


class Monitoring:
    def __init__(self, state: State) -> None:
        self._state = state
        self._widest_mbps = max((link.capacity_mbps for link in state.network.links), default=inf)
        #: Of the last event: the flows whose readings were taken, and why those of other flows were not.
        self.taken: list[str] = []
        self.ignored: dict[str, str] = {}
        self.looks = 0
        self._looked_at = -inf
        #: For the flows that were measured since the last look, the forecast before that.
        self._expected: dict[str, Demand] = {}
        self._was_blind = True
        self._jumped: set[str] = set()

    def take(self, event: Measured, now: float) -> None:
        """Its time grows with the readings alone."""
        _validate(event, now)
        state, knowledge, bookings = self._state, self._state.knowledge, self._state.books.bookings
        replies = {name: float(rate) for name, rate in event.replies.items() if state.books.is_two_way(name)}
        named = [name for name in {**event.rates, **replies} if name in bookings]
        doubts = {} if event.trusted else {name: self._doubt(bookings[name], event, now) for name in named}
        self.ignored = {name: why for name, why in doubts.items() if why}
        self.taken = [name for name in named if name not in self.ignored]
        if not self._expected:
            self._was_blind = not knowledge.last
        self._expected.update({name: state.forecast_of(name) for name in self.taken if name not in self._expected})
        knowledge.note(
            {name: float(event.rates[name]) for name in self.taken if name in event.rates},
            {name: replies[name] for name in self.taken if name in replies},
        )
        if not event.trusted:
            knowledge.read_at.update(dict.fromkeys(self.taken, now if event.time is None else event.time))

    def _doubt(self, booking: Booking, event: Measured, now: float) -> str | None:
        flow, knowledge = booking.flow, self._state.knowledge
        if event.time is not None:
            if event.time < now - OLDEST_S:
                return f"it is more than {OLDEST_S} s old"
            if event.time <= knowledge.read_at.get(flow.id, -inf) <= now + MOST_AHEAD_S:
                return "it is no newer than the last"
        if not booking.route:  # Its senders get no answers, and fall silent.
            return "the flow has no route, so this is not what it would send"
        rate = max(event.rates.get(flow.id, 0), 0 if flow.return_mbps is None else event.replies.get(flow.id, 0))
        if rate > IMPOSSIBLE * self._widest_mbps:
            return f"it is more than {IMPOSSIBLE} times what any link carries"
        last = knowledge.last.get(flow.id), knowledge.last_replies.get(flow.id)
        known = flow.rate_mbps, flow.return_mbps, booking.rate_mbps, booking.reply_mbps, *last
        jump = JUMP_BEYOND_LINKS if rate > self._widest_mbps else JUMP
        if rate > jump * max(each or 0 for each in known) and flow.id not in self._jumped:
            self._jumped.add(flow.id)
            return f"it is more than {jump} times the flow's rate so far; a second such reading is believed"
        self._jumped.discard(flow.id)
        return None

    def look(self, now: float, ticked: bool) -> bool:
        """If it is due, note how far the readings were from the forecast, and tell the policy of them."""
        state, bookings = self._state, self._state.books.bookings
        paid = FEW_FLOWS + FLOWS_PER_READING * len(self._expected)
        if ticked:
            paid += FLOWS_PER_SECOND * abs(now - self._looked_at)
        if not self._expected or paid < len(bookings):
            return False
        expected, self._expected = self._expected, {}
        if not self._was_blind:
            forecast = {
                name: then if (then := expected.get(name)) and then.flow is booking.flow else state.forecast_of(name)
                for name, booking in bookings.items()
            }
            state.knowledge.note_error(forecast_error(state.books, forecast, state.current()))
        self._jumped.intersection_update(bookings)
        self._looked_at = now
        self.looks += 1
        state.news.loads_changed = True
        return True


def _validate(event: Measured, now: float) -> None:
    for name, rate in (*event.rates.items(), *event.replies.items()):
        if not 0 <= rate <= LARGEST:
            raise InputError(f"measurement of flow {name}: {rate} is not a rate in Mbit/s")
    if event.time is not None and not event.time <= now + MOST_AHEAD_S:
        raise InputError(
            f"time: is {event.time - now:,.0f} s ahead of the service's clock; set the clocks, or leave it out"
        )

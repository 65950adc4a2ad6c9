"""Replans: a task goes out when the policy wishes for one, and its proposal is applied once its servers are up."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

from . import messages as m
from .auto_policy import AutoPolicy
from .books import Booking, Books
from .configurator import Configurator
from .parts import Parts
from .policy import Policy, Wish
from .power import ServerPower
from .reconcile import reconciled
from .replan import Proposal, Task
from .retries import Retries
from .spares import kept_within
from .state import State
from .transition import Pool


class Replanner:
    def __init__(
        self, state: State, configurator: Configurator, policy: Policy, retries: Retries, power: ServerPower
    ) -> None:
        self._state = state
        self._configurator = configurator
        self._policy = policy
        self._retries = retries
        self._power = power
        self._tasks_made = 0
        #: The id of the policy's task that is out.
        self.running: int | None = None
        #: The proposal that waits for servers to boot.
        self.pending: Proposal | None = None

    @property
    def busy(self) -> bool:
        return self.running is not None or self.pending is not None

    def consult_policy(self, now: float) -> None:
        state = self._state
        if self.pending and self.pending.most_lost is not None and state.books.waiting and state.news.cause:
            self._drop_pending("a flow needs room first")  # Its standbys go on booting.
        if not self.busy and (wish := self._policy.wish(state, now)):
            task = self._task(wish)
            self.running = task.id
            self._configurator.after_rerouting.append(m.Optimise(task))

    def request(self, now: float, alpha: float, max_moves: int | None) -> Task:
        """A replan on request. Nothing changes unless its proposal comes back as `Proposed`."""
        policy = self._policy if isinstance(self._policy, AutoPolicy) else AutoPolicy()
        task = self._task(policy.on_request(self._state, now, alpha, max_moves))
        return replace(task, straightens_all=not alpha and max_moves is None)

    def preview(self, proposal: Proposal) -> Books | str:
        """What the books would be with this proposal, once its servers are up; or why it would be dropped."""
        try:
            return reconciled(self._state, proposal)
        finally:
            self._state.restrict_allocator()

    def not_up(self, previewed: Books) -> list[str]:
        """The servers that a preview would have to wait for, with its standbys."""
        wanted = dict.fromkeys([*previewed.servers_in_use(), *previewed.kept])
        return [name for name in wanted if self._state.machines[name].power != "on"]

    def receive(self, task: int, proposal: Proposal | None, now: float) -> None:
        if task == self.running:
            self.running = None
        if not proposal:
            return
        if self.pending and self.pending.name and not (proposal.name or self._state.lacks_room):
            self._give_up(proposal, "an accepted replan comes first")
            return
        self._drop_pending("another plan took its place")
        self._apply(proposal, now)

    def resume(self, now: float) -> bool:
        """Take up the pending proposal if no server is still booting. False if nothing was done."""
        if not self.pending or self._state.servers("booting"):
            return False
        self._apply(self.pending, now)
        return True

    def after_failure(self, cause: str, parts: Parts, flows_lost: bool) -> None:
        """The pending proposal stays unless it is hit, or in the way of one that makes good the failure."""
        if not (pending := self.pending):
            return
        servers = {stop.server for route in pending.routes.values() for stop in route.stops}.union(
            pending.running or ()
        )
        protection_comes_first = self._state.options.survive and not pending.name
        if flows_lost or protection_comes_first or any(server.id in servers for server in parts.servers):
            self._drop_pending(cause)

    def _drop_pending(self, why: str) -> None:
        if pending := self.pending:
            self.pending = None
            self._give_up(pending, why)

    def _give_up(self, proposal: Proposal, why: str) -> None:
        """Have the policy look again at the loads that it was to relieve."""
        self._record_drop(proposal, why)
        self._state.news.loads_changed = True

    def _record_drop(self, proposal: Proposal, why: str) -> None:
        self._configurator.decide(_cause_of(proposal), f"dropped the plan of {proposal.algorithm}: {why}")
        self._tell(proposal, "dropped", why)

    def _tell(self, proposal: Proposal, status: Literal["booting", "applied", "dropped"], why: str | None) -> None:
        if proposal.name:
            self._configurator.before_rerouting.append(m.ReplanStatus(proposal.name, status, why))

    def _task(self, wish: Wish) -> Task:
        self._tasks_made += 1
        state = self._state
        bookings = state.books.bookings
        return Task(
            id=self._tasks_made,
            cause=wish.cause,
            network=state.network,
            avoided_arcs=state.avoided_arcs,
            flows={name: booking.flow for name, booking in bookings.items()},
            routes=tuple(booking.route for booking in bookings.values() if booking.route),
            routing=state.options.routing,
            attempts=wish.attempts,
            seed=state.options.seed + self._tasks_made,
            iterations=state.options.iterations,
            time_limit_s=state.options.time_limit_s,
            most_active_w=wish.most_active_w,
            minimize=state.options.minimize,
            survive=state.options.survive,
            kept=kept_within(state.books, state.cover.needed),
            contingencies=state.books.contingencies,
            tolerated=state.cover.tolerated,
            most_lost=wish.most_lost,
        )

    def _apply(self, proposal: Proposal, now: float) -> None:
        self.pending = None
        cause = _cause_of(proposal)
        plan = f"the plan of {proposal.algorithm}"
        books = self.preview(proposal)
        if isinstance(books, str):
            self._drop(proposal, books)
            return
        state = self._state
        late = self.not_up(books)
        planned = books.kept
        if proposal.running is None:  # It has no spares of its own, so those that run count.
            books.kept = kept_within(state.books, state.cover.needed)
        power_w = books.totals().power_w
        # What runs goes on running beside the new spares, until repairs are found without it.
        books.kept = state.books.kept
        books.kept = {name: books.placed(name, planned.get(name, {})) for name in books.kept}
        stuck = [] if late or not self._policy.stops_unused else self._configurator.rehearse(books)
        if late := late or self._spares(stuck):
            self.pending = proposal
            self._tell(proposal, "booting", f"it waits for {', '.join(late)} to boot")
            if self._power.start(late, now):
                self._configurator.decide(cause, f"{plan} waits for {', '.join(late)} to boot")
        elif stuck and proposal.most_active_w is not None:
            self._drop(proposal, "it only saves, and flows would have to pause")
            routes = {name: each.route for name, each in self._state.books.bookings.items() if each.route}
            # Its rates alone may save instances, but its spares are for its own routes.
            if routes != proposal.routes and proposal.running is None:
                self._apply(replace(proposal, algorithm="the routes in force", routes=routes), now)
        else:
            books.plan(self._policy.name, routes_only=True)  # Raises unless it passes the checker.
            moved = moved_flows(self._state.books.bookings.values(), books)
            self._configurator.replace_books(books)
            self._configurator.decide(cause, f"applied {plan}: {len(moved)} flows moved, {power_w:.6g} W as booked")
            self._tell(proposal, "applied", None)
            self._retries.run(cause)
            if state.options.survive:
                state.cover.replanned(proposal.running, proposal.lost_priority)
            if proposal.horizon == "long" and not self._policy.keeps_all_on:
                self._power.stop_unused(now)

    def _drop(self, proposal: Proposal, why: str) -> None:
        if proposal.most_lost is not None:
            self._state.cover.tolerated = min(proposal.most_lost, proposal.lost_priority)
        self._record_drop(proposal, why)
        self._retries.run(_cause_of(proposal))

    def _spares(self, stuck: list[Pool]) -> list[str]:
        """For each node where flows would have to pause, a server to boot that could take them meanwhile."""
        state, spares = self._state, dict[str, str]()
        down = {server.id: server.node for server in state.usable("off", "booting")}
        for server, function in stuck:
            for other in state.books.allocator.stand_ins(server, function):
                if other in down and state.hosting.fits(other, {function: 1}):
                    spares.setdefault(down[other], other)
        return list(spares.values())


def _cause_of(proposal: Proposal) -> str:
    return f"{proposal.cause}, as replan {proposal.name}" if proposal.name else proposal.cause


def moved_flows(before: Iterable[Booking], after: Books) -> list[str]:
    """The running flows that get another route."""
    running = (each for each in before if each.route)
    return [each.flow.id for each in running if after.bookings[each.flow.id].route not in (None, each.route)]

"""`auto` for a plan that outlasts failures: first what to admit, and then the least loss and power."""

import threading
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...model.fields import FailureKind
from ...model.problem import Problem
from ...routing.booking import rebooked
from ...routing.compiled import Array
from ...routing.ledger.draws import power_of
from ...routing.ledger.uses import Ledger
from ...routing.network import OFF, Network
from ..auto import tuning as auto_tuning
from ..auto.auto import first_plan, improve, with_shorter_routes
from ..auto.cut_pool import CutPool
from ..auto.sizing.counts import needs_sizing
from ..auto.teamwork import Team
from ..incumbent import Incumbent
from ..job import Job, Outcome
from ..objective import NOISE
from . import tuning
from .contingencies import contingencies_from
from .covers import FailureCuts
from .hopeless import Hopeless
from .incumbent import ProtectedIncumbent
from .mender import Mender
from .protection import Protection, needed_counts
from .prover import ProtectedProver
from .search import ProtectedPortfolio
from .threats import Threats
from .warm_up import load_kernels


def survive(problem: Problem, kinds: Sequence[FailureKind], job: Job) -> Outcome:
    net, clock = job.net, job.clock
    clock.pause()
    load_kernels()
    clock.resume()
    hopeless, cuts = Hopeless(Threats(problem, net, kinds)), FailureCuts(net)
    unprotected, untried = first_plan(job, job)
    kept = unprotected.best
    _plan_unprotected(job, unprotected, cuts, _first_share(job) if hopeless.threats.failures else 1.0)
    rng, *team_rngs = np.random.default_rng([job.seed, 1]).spawn(4)
    routes = len(net.flows) + sum(map(len, hopeless.threats.hits(unprotected.best).values()))
    main = replace(job, on_progress=None, clock=clock.before_wrap_up(routes))
    incumbent = _protect_first_plans(job, Mender(_with_grace(main), hopeless, rng), unprotected, kept)
    incumbent.report()
    if len(net.flows) and not incumbent.within(job.gap):
        Team(
            _part_of(main, 1 - auto_tuning.POLISH_SHARE),
            incumbent,
            new_search=lambda job, rng: ProtectedPortfolio(job, incumbent, cuts, rng),
            new_proof=lambda job, rng: ProtectedProver(job, incumbent, cuts, rng).steps(),
        ).work(*team_rngs)
    if main.clock.left:
        _shorten_routes(Mender(main, hopeless, rng), incumbent)
    ledger, protection, score = incumbent.plan
    contingencies = contingencies_from(problem, Mender(job, hopeless, rng), ledger, protection)
    outcome = incumbent.outcome()
    outcome.remarks |= untried
    outcome.counts, outcome.contingencies = protection.counts, contingencies
    outcome.summary = {
        "lost_priority": score.lost,
        "lost_priority_bound": score.lost if incumbent.loses_least else incumbent.loss_bound,
        "unprotected_power_w": job.meter.power_w(unprotected.best),
    }
    return outcome


def _plan_unprotected(job: Job, incumbent: Incumbent, cuts: CutPool, share: float) -> None:
    """It admits what it can, and gives the search a start and a yardstick."""
    improve(_part_of(job, share), incumbent, cuts)
    if not incumbent.admits_most:
        improve(replace(_part_of(job, tuning.ADMISSION_SHARE), gap=1.0), incumbent, cuts)


def _plan_within(job: Job, net: Network) -> tuple[Ledger, Array]:
    """Routes and instances that keep lower limits. What is proven under those does not hold for the problem."""
    part = replace(_part_of(job, _first_share(job)), net=net)
    incumbent, _ = first_plan(part, part)
    improve(part, incumbent, CutPool(net))
    return rebooked(job.net, incumbent.best, np.arange(len(net.flows))), needed_counts(net, incumbent.best)


def _first_share(job: Job) -> float:
    return tuning.SIZED_FIRST_SHARE if needs_sizing(job.net) else tuning.FIRST_SHARE


def _part_of(job: Job, share: float) -> Job:
    """With this share of the time that is left, and of the iterations."""
    steps = None if job.iterations is None else int(np.ceil(share * job.iterations))
    return replace(job, on_progress=None, clock=job.clock.part(share), iterations=steps)


def _with_grace(job: Job) -> Job:
    """After a stop, a little time that nothing stops."""
    if not (clock := job.clock).stop.is_set():
        return job
    return replace(job, clock=clock.until(min(clock.limit, clock.elapsed + tuning.STOP_GRACE_S), threading.Event()))


def _shorten_routes(mender: Mender, incumbent: ProtectedIncumbent) -> None:
    """As far as that leaves room for the repairs."""
    _, before, score = incumbent.plan
    ledger = with_shorter_routes(mender.job, incumbent)
    most_w = incumbent.power_w * (1 + NOISE) - power_of(mender.net, ledger)
    if protection := mender.protect(ledger, before, most_w, score.lost):
        incumbent.offer_protected(ledger, protection)


def _protect_first_plans(job: Job, mender: Mender, unprotected: Incumbent, kept: Ledger) -> ProtectedIncumbent:
    """Standbys for the best plan without any. When replanning, for the routes in force too.

    Where a failure has lower limits, those plans may break them before anything moves, so one is made that does not.
    """
    counts = job.previous.counts if job.previous else np.zeros(job.net.may_host.shape)
    starts = [(unprotected.best, counts), *([(kept, counts)] if job.previous else [])]
    if (tightest := mender.threats.tightest) is not None:
        starts.append(_plan_within(mender.job, tightest))
    mender.growth.bias[job.net.servers["state"] == OFF] += tuning.GROWTH_NOISE
    plans = []
    for ledger, running in starts:
        protection = mender.protect(ledger, Protection(running, {}))
        assert protection is not None
        plans.append((ledger, protection))
    incumbent = ProtectedIncumbent(job, unprotected, mender.hopeless, *plans[0])
    for plan in plans[1:]:
        incumbent.offer_protected(*plan)
    return incumbent

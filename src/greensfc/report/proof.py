"""What a plan says is proven about it, in the words of the terminal and the page."""

from ..model.facts import Facts
from ..model.plan import Plan
from ..model.usage import TOLERANCE
from ..model.words import gap_percent

# A gap is a share of the plan, not of the optimum: at 50%, the plan may draw double. Below this, the two read alike.
SMALL_GAP = 0.01


def nearness(plan: Plan, facts: Facts) -> str | None:
    """Such as `within 0.03% of optimal`, for a plan that is not proven optimal but has a small gap, as was asked."""
    summary, gap = plan.summary, facts.gap
    if summary.objective is not None:
        gap = None if summary.objective_bound is None else 1 - summary.objective_bound / (summary.objective or 1)
    # Admission and loss come first in the objective: while either is open, the gap says nothing of the optimum.
    loses_least = not summary.lost_priority or (summary.lost_priority_bound or 0) >= summary.lost_priority
    if summary.status == "optimal" or not (_admits_most(plan) and loses_least):
        return None
    if gap is None or not 0 < gap <= min(plan.settings.gap or 0, SMALL_GAP) + TOLERANCE:
        return None
    return f"within {gap_percent(gap)} of optimal"


def shown_gap(plan: Plan, facts: Facts) -> str | None:
    """None without a bound, and for a plan that meets its bound but is unproven otherwise."""
    if facts.gap is None:
        return None
    if plan.summary.status == "optimal" and facts.gap <= TOLERANCE:
        return gap_percent(0)
    return gap_percent(facts.gap) if facts.gap else None


def admission(plan: Plan) -> str | None:
    """Such as `2,370 admitted; no plan admits more than 2,378`."""
    admitted, most = plan.summary.admitted_priority, plan.summary.admitted_priority_bound
    if admitted is None or most is None:
        return None
    return f"{admitted:,.10g} admitted; no plan admits more" + ("" if _admits_most(plan) else f" than {most:,.10g}")


def _admits_most(plan: Plan) -> bool:
    admitted, most = plan.summary.admitted_priority, plan.summary.admitted_priority_bound
    return not plan.rejected or (admitted is not None and most is not None and most <= admitted)

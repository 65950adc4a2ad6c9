"""Which of a problem's assumptions matter most to whoever reads a plan."""

from collections.abc import Sequence

FEW = 4
# These are always shown, since they suggest that the input is wrong.
_ALARMS = ("Load: ", "out of scale", "a slip for", "did you mean")
# Then these, the weightiest first.
_SIGNS = (
    "are invented", "state no unit", "for any function at", "no stated capacity", "W per cpu", "may run any",
    "no stated cost", "a service from the catalogue", "with no unit", "No unit is stated", "one-way", "each way",
    "CPU cost", "(--split-mbps)", "at no load", "were not used", "ignored the",
)  # fmt: skip


def weightiest(lines: Sequence[str]) -> list[str]:
    """A few of them, in their own order. One alone is not worth hiding."""
    alarms = [line for line in lines if any(sign in line for sign in _ALARMS)]
    others = [line for line in lines if line not in alarms]
    others.sort(key=lambda line: next((rank for rank, sign in enumerate(_SIGNS) if sign in line), len(_SIGNS)))
    hidden = others[max(FEW - len(alarms), 2) :]
    return [line for line in lines if line not in hidden or len(hidden) == 1]

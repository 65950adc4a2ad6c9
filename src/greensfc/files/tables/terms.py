"""Priorities and states in words."""

from ..meaning.headings import bare

NORMAL_PRIORITY = 2.0
_PRIORITIES = {
    0.5: "lowest verylow p5",
    1.0: "low lo minor bronze besteffort bulk background p4 niedrig",
    NORMAL_PRIORITY: "normal medium med mid moderate standard default regular silver p3 mittel",
    3.0: "high hi major important premium gold p2 hoch",
    4.0: "critical highest veryhigh top urgent missioncritical businesscritical platinum p1 kritisch",
    5.0: "emergency p0",
}
_STATES = {
    "active": "active on up running started online poweredon poweron inservice inuse live production operational"
    " enabled ok yes y true 1 an ein aktiv",
    "idle": "idle standby hotstandby sleep sleeping asleep ready",
    "off": "off down stopped offline poweredoff poweroff shutdown shutoff inactive disabled no n false 0 aus",
}
_PRIORITY_OF = {word: weight for weight, words in _PRIORITIES.items() for word in words.split()}
_STATE_OF = {word: state for state, words in _STATES.items() for word in words.split()}


def priority_of(cell: str) -> float | None:
    return _PRIORITY_OF.get(bare(cell).removesuffix("priority"))


def state_of(cell: str) -> str | None:
    return _STATE_OF.get(bare(cell))

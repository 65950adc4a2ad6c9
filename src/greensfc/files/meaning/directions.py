"""The ways in which a row or an edge states its direction."""

from typing import Any, Literal

Way = Literal["forward", "backward", "both"]

FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "x", "wahr", "vrai", "verdadero", "ja", "oui"), True)
FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "faux", "falso", "nein", "non"), False)
#: The fields that state it, the most telling first.
DIRECTION_FIELDS = ("directed", "two_way", "direction", "edge_type")

_SPELLINGS: dict[Way, str] = {
    "forward": "oneway 1way directed uni unidirectional simplex forward fwd ab az atob atoz > a>b a>z \u2192",
    "backward": "reverse backward back ba za btoa ztoa < b>a z>a a<b \u2190",
    "both": "twoway 2way undirected bi bidi bidir bidirectional duplex fullduplex halfduplex both bothways mutual"
    " symmetric <> a<>b a<>z \u2194",
}
_WAYS = {word: way for way, words in _SPELLINGS.items() for word in words.split()}
# A type may be that of a port or a cable, as UNI and simplex are.
_TYPES = ("directed", "undirected", "mutual", "oneway", "twoway", "unidirectional", "bidirectional")


def way_of(value: object, field: str) -> Way | None:
    """What a value of one of the DIRECTION_FIELDS says, or None if it says nothing of the kind."""
    word = "".join(char for char in str(value)[:40].casefold() if char not in " _-=")
    if field == "edge_type":
        return _WAYS[word] if word in _TYPES else None
    if field == "two_way" and word in ("full", "half", "auto", "afull", "ahalf"):
        return "both"
    if field != "direction" and (flag := FLAGS.get(word.removesuffix(".0"))) is not None:
        return "forward" if flag == (field == "directed") else "both"
    return _WAYS.get(word)


def oriented(source: str, target: str, way: Way | None) -> dict[str, Any]:
    """The fields of a RawLink that follow from a direction."""
    if way == "backward":
        source, target = target, source
    return {"source": source, "target": target, "directed": way and way != "both"}

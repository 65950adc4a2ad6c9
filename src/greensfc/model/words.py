"""Figures and users' text, fit to be shown."""

from collections.abc import Sequence
from math import ceil


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot move the cursor or forge a line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def figure(value: float) -> str:
    """Three significant digits, but never fewer than the whole part."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def times(ratio: float) -> str:
    """Such as `1,000 times` or `1/250 of`."""
    return f"{figure(ratio)} times" if ratio > 1 else f"1/{figure(1 / ratio)} of"


def percent(share: float) -> str:
    return f"{share:.1%}"


def gap_percent(share: float) -> str:
    """A small gap is rounded up, so that only a closed one reads as zero."""
    if share <= 0:
        return "0%"
    return percent(share) if share >= 0.01 else f"{max(1, ceil(round(share * 1e4, 6))) / 100:g}%"


def count(number: int, noun: str) -> str:
    return f"{number:,} {plural(number, noun)}"


def plural(number: int, noun: str) -> str:
    return noun if number == 1 else f"{noun}s"


def first_few(texts: Sequence[str], most: int = 5) -> str:
    """Such as `a, b, c and 4 more`."""
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest

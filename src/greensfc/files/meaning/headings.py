"""The field and the unit that a heading names."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from ...model.faults import closest, quote
from ..units import OUR_UNITS, is_amount, may_end_a_name, round_brackets, scale_of, states_time
from .fields import FUNCTIONS, SIZES_OF_ONE, Field, Fields
from .money import price_unit

# What the rest of a heading can be, once it says "per instance".
_EACH_INSTANCE = re.compile(r"(?i)(per[ _-]*|/ *)?(instance|(?<![a-z])(vm|container|pod|replica)(?![a-z]))")
_TOLD_BY_UNIT = ("rate_mbps", "capacity_mbps", "instance_mbps", "w_per_mbps", "carbon_g_per_kwh", "elapsed")
_GAP = re.compile(r"[\W_]+(in[ _])?|(?<=[a-z])(?=[A-Z])")
_MERE_PREFIX = re.compile(r"[kKmMgGT]|[kmgt]b")
_UNIT_OF = re.compile(r"(?:units?|uom)(?:of|for)?(.*)|(.*?)(?:units?|uom)")


@dataclass(frozen=True)
class Heading:
    field: Field
    rank: int  # Where two columns could be one field, the lower wins.
    scale: float | None = None
    strange_unit: str = ""
    unit: str = ""  # As written.

    #: The unit ends the name and could mean something else, as a lone letter or the gb of volume_gb could.
    doubtful: bool = False


def bare(text: str) -> str:
    """In lower case, without spaces or marks."""
    return re.sub(r"[\W_]", "", text).casefold().replace("\u2082", "2")


@lru_cache(maxsize=4096)
def understand(text: str, fields: Fields) -> Heading | None:
    if not text or len(text) > 80 or text[0].isdigit() or ">" in (text := round_brackets(text)):
        return None
    text = re.sub(r"(?i)\((optional|required)\)|[*:]", "", text).strip()
    rest = _EACH_INSTANCE.sub("", text) if fields is FUNCTIONS else text
    if rest != text and (size := understand(re.sub(r"\(\s*\)", "", rest).strip(" _-"), SIZES_OF_ONE)):
        return replace(size, rank=0)
    found = [heading for field in fields if (heading := _as_field(text, field))]
    # `Power (idle)` is one field's name, and not another's with a strange unit.
    return min(found, key=lambda heading: bool(heading.strange_unit), default=None)


@cache
def _ranks(field: Field) -> tuple[dict[str, int], dict[str, int]]:
    """Of the words that name a field, and of those that do so together with a unit."""
    words = [bare(field.name), *field.words.split()]
    stems = [*words, *field.with_unit.split()]
    ranks = {word: rank for rank, word in reversed(list(enumerate(stems)))}
    return {word: ranks[word] for word in words}, ranks


@lru_cache(maxsize=4096)
def _splits(text: str) -> list[tuple[str, str, bool, str]]:
    """Each way to part a name: the bare stem, the rest, whether that is marked as a unit, and the unit alone."""
    gaps = [(gap.start(), gap.end(), "(" in gap[0] or bool(gap[1])) for gap in _GAP.finditer(text)]
    return [(bare(text[:start]), text[start:], marked, text[end:].strip("() ")) for start, end, marked in gaps]


def _units(text: str, field: Field) -> Iterator[tuple[str, str, bool]]:
    for stem, rest, marked, unit in _splits(text):
        if marked or may_end_a_name(unit, field.holds):
            # A currency sign is part of a price's unit, and not of the gap before it.
            yield stem, rest if field.holds == "price" else unit, marked


def unit_at_end(text: str, field: Field) -> str:
    """The unit of the field that any name ends in, if there is one."""
    endings = _units(round_brackets(text[-80:]), field)
    return next((unit for _, unit, marked in endings if (marked or unit[1:]) and scale_for(unit, field)), "")


def _as_field(text: str, field: Field) -> Heading | None:
    if field.wary and "%" in text:
        return None
    words, stems = _ranks(field)
    for stem, unit, marked in _units(text, field):
        if stem in stems and (scale := scale_for(unit, field)) is not None:
            doubtful = field.holds in ("rate", "traffic") and not marked and _MERE_PREFIX.fullmatch(unit) is not None
            return Heading(field, max(stems[stem], 1), scale, unit=unit, doubtful=doubtful)
    unit = text if field.holds == "price" else text.strip("() ")
    if (scale := scale_for(unit, field)) is not None and _tells_the_field(unit, field):
        return Heading(field, max(stems.values()) + 1, scale, unit=unit)
    if (rank := words.get(bare(text))) is not None:
        return Heading(field, rank, None if rank or field.holds == "moment" else 1.0)
    if field.holds in OUR_UNITS and text.isalpha():  # Run together, as in delayms.
        for cut in range(max(len(text) - 6, 1), len(text) - 1):
            stem, unit = bare(text[:cut]), text[cut:]
            if stem in words and may_end_a_name(unit, field.holds) and (scale := scale_of(unit, field.holds)):
                return Heading(field, max(words[stem], 1), scale, unit=unit)
    bracketed = re.fullmatch(r"(.*?)\((.*)\)", text)
    if bracketed and bare(bracketed[1]) in words:
        has_unit = field.holds in (*OUR_UNITS, "per_rate", "price", "traffic")
        if not (field.wary and (has_unit or field.holds == "count")):
            return Heading(field, words[bare(bracketed[1])], None, bracketed[2] if has_unit else "")
    return None


def scale_for(unit: str, field: Field) -> float | None:
    if field.holds == "price":  # Its scale is settled for each cell, which may state a part of the unit.
        price = price_unit(unit)
        return 1.0 if price and any(price) else None
    if field.holds != "per_rate":
        return scale_of(unit, field.holds)
    rate = scale_of(re.sub(r"(?i)^(cores?|cpus?)?\s*(per|/)", "", unit), "rate")
    return 1 / rate if rate else None


def _tells_the_field(unit: str, field: Field) -> bool:
    """Whether a unit alone will do as the heading."""
    if field.holds == "price":
        return bool((price := price_unit(unit)) and price.money and price.kwh)
    if field.name == "instance_memory_gb":
        return field in SIZES_OF_ONE and len(unit) > 1
    if field.holds == "traffic" and len(unit) > 1 and is_amount(unit):
        return True
    return (len(unit) > 3 or states_time(unit)) and field.name in _TOLD_BY_UNIT


def doubt_about(text: str, heading: Heading) -> str:
    return (
        f"took the {heading.unit} in {quote(str(text))} as {heading.unit[0].upper()}bit/s; --map gives another meaning"
    )


@lru_cache(maxsize=4096)
def units_of(text: str) -> str | None:
    """For the name of a column of units, such as capacity_unit, the bare name of the column that they are for."""
    match = _UNIT_OF.fullmatch(bare(text[:80]))
    return match and (match[1] or match[2] or "")


def recognised(cells: Iterable[str], fields: Fields) -> set[str]:
    return {heading.field.name for cell in cells if (heading := understand(cell, fields))}


def suggestion(text: str, fields: Iterable[Field]) -> str | None:
    """The field that a misspelt heading is nearest to."""
    names = {word: field.name for field in fields for word in (bare(field.name), *field.words.split()) if word[2:]}
    if bare(text) in names:  # It was understood, and ignored for its cells.
        return None
    word = closest(bare(text), names, likeness=0.7)  # Among so many words, a looser match is chance.
    return names[word] if word and abs(len(word) - len(bare(text))) <= 4 else None

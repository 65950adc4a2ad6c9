"""Dates and times as people and spreadsheets spell them."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from statistics import median_low

from ...model.durations import span
from ...model.errors import InputError
from ...model.faults import quote
from ..units import scale_of
from .grid import Grid, Row

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt)?\s*([+-]\d\d(?::?\d\d)?)?"
)
_SPREADSHEET_DAYS = re.compile(r"\d{5}([.,]\d+)?")
_UNIX_SECONDS = re.compile(r"\d{9,10}([.,]\d+)?")
_UNIX_FRACTIONS = re.compile(r"(\d{13}(?:\d{3}){0,2})(?:\.0+)?")  # Milliseconds, microseconds or nanoseconds
_COUNT = re.compile(r"\d{1,12}([.,]\d+)?")
_DURATION = re.compile(r"(\d{1,12}(?:\.\d+)?) ?([^\W\d]{1,12})")
_STOPWATCH = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
# A count begins below spreadsheets' days of five digits or, if it has a unit, below Unix times of nine.
_MOST_FIRST_COUNT = 10_000
_MOST_FIRST_COUNT_WITH_UNIT = 1e8
# A poller rests between rounds for over so many times as long as it takes from one pair to the next.
_LEAST_PAUSE = 10
#: Where a series that is counted from zero begins: on a Monday, at midnight.
_COUNTED_FROM = datetime(2024, 1, 1, tzinfo=UTC)
_FILLER = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|t)\b|\b(?:at|of|utc|gmt)\b")


def read_times(
    grid: Grid, rows: Sequence[Row], texts: Sequence[str], series: Sequence[Hashable], unit: str = ""
) -> list[datetime]:
    """The moment of each row, in UTC. A local hour that one of the `series` has twice is the end of summer time.

    `unit` is the heading's, for times that are counted from zero.
    """
    first_rows: dict[str, Row] = {}
    for text, row in zip(texts, rows, strict=True):
        first_rows.setdefault(text, row)
    if all(map(_COUNT.fullmatch, first_rows)):
        counts = {text: float(text.replace(",", ".")) for text in first_rows}
        if min(counts.values()) < (_MOST_FIRST_COUNT_WITH_UNIT if unit else _MOST_FIRST_COUNT):
            return _counted(grid, [counts[text] for text in texts], series, unit)
    spans = {text: seconds for text in first_rows if (seconds := _seconds(text)) is not None}
    # Times of day that begin later may run through midnight, and need their dates.
    if len(spans) == len(first_rows) and spans[texts[0]] == 0:
        how = "in hours and minutes" if ":" in texts[0] else "in their own units"
        return _from_zero(grid, [spans[text] for text in texts], how)
    moments = _settle_order(grid, first_rows)
    zone = grid.options.zone()
    if not grid.options.time_zone and any(moment.tzinfo is None for moment in moments.values()):
        grid.note("took times with no zone as UTC; --time-zone changes that")
    times, seen = [], set()
    for row, text, key in zip(rows, texts, series, strict=True):
        moment = moments[text]
        if moment.tzinfo is None:
            local = moment
            moment = local.replace(tzinfo=zone)
            offset = moment.utcoffset() or timedelta()
            later = moment.replace(fold=1).utcoffset() or timedelta()
            if offset < later:
                grid.fault(row, f"{quote(text)} is skipped by the clocks in {zone}; check --time-zone")
            elif offset > later:
                moment = moment.replace(fold=(local, key) in seen)
                seen.add((local, key))
        times.append(moment.astimezone(UTC))
    return times


def _seconds(text: str) -> float | None:
    """Of a time since the start, such as 30s or 0:05:00."""
    if watch := _STOPWATCH.fullmatch(text):
        hours, minutes, seconds = map(float, watch.groups("0"))
        return 3600 * hours + 60 * minutes + seconds
    if (found := _DURATION.fullmatch(text)) and (scale := scale_of(found[2], "moment")):
        return float(found[1]) * scale
    return None


def _gaps(counts: Iterable[float]) -> list[float]:
    return [later - earlier for earlier, later in pairwise(sorted(set(counts)))]


def _usual_gap(counts: Sequence[float], series: Sequence[Hashable]) -> float:
    """Between steps. Where pairs are polled a moment apart, only a pair's own samples show it."""
    own: dict[Hashable, list[float]] = defaultdict(list)
    for key, count in zip(series, counts, strict=True):
        own[key].append(count)
    gaps, own_gaps = _gaps(counts), [gap for each in own.values() for gap in _gaps(each)]
    usual = median_low(gaps or [0])
    is_polled = own_gaps and min(*own_gaps, max(gaps)) > _LEAST_PAUSE * usual
    return median_low(own_gaps) if is_polled else usual


def _counted(grid: Grid, counts: Sequence[float], series: Sequence[Hashable], unit: str) -> list[datetime]:
    usual = _usual_gap(counts, series)
    step_s = grid.options.step_s()
    if scale := scale_of(unit, "moment"):
        how = f"in {unit}"
    elif step_s:
        scale, how = step_s / (usual or 1), f"in steps of {span(step_s)}"
    elif usual == 1:
        raise InputError(f"{grid.source}: its times count steps, and state no length; give one such as --step 5m")
    else:
        scale, how = 1, "in seconds (--step, or a unit in the heading, changes that)"
    return _from_zero(grid, [count * scale for count in counts], how)


def _from_zero(grid: Grid, seconds: Sequence[float], how: str) -> list[datetime]:
    grid.note(f"took the times as counted {how} from {_COUNTED_FROM:%Y-%m-%d %H:%M} UTC")
    try:
        return [_COUNTED_FROM + timedelta(seconds=each) for each in seconds]
    except OverflowError:
        raise InputError(f"{grid.source}: counted {how}, its times span thousands of years; check their unit") from None


def _settle_order(grid: Grid, rows: dict[str, Row]) -> dict[str, datetime]:
    orders = [grid.options.date_order] if grid.options.date_order else _likely_orders(rows)
    readings = {order: {text: parse_time(text, order) for text in rows} for order in orders}
    whole = {
        order: {text: moment for text, moment in reading.items() if moment}
        for order, reading in readings.items()
        if all(reading.values())
    }
    if not whole:
        best = max(readings.values(), key=lambda reading: sum(map(bool, reading.values())))
        for text in (text for text, moment in best.items() if not moment):
            grid.fault(
                rows[text], f"{quote(text)} is not a date and time; write 2024-03-01T12:00, or check --date-order"
            )
        grid.finish()
    first, *others = whole.values()
    doubtful = next((text for text in rows if any(other[text] != first[text] for other in others)), None)
    if doubtful is None:
        plain = (_SPREADSHEET_DAYS, _UNIX_SECONDS, _UNIX_FRACTIONS)
        if any(form.fullmatch(text) for form in plain for text in rows):
            grid.note("took times that are plain numbers as spreadsheet days or Unix time, by their size")
        return first
    steady = [order for order, reading in whole.items() if _runs_through_midnight(list(reading.values()))]
    if len(steady) != 1:
        dates = " or ".join(f"{reading[doubtful].date()} (--date-order {order})" for order, reading in whole.items())
        raise InputError(f"{grid.place(rows[doubtful])}: {quote(doubtful)} could be {dates}; give one of these flags")
    grid.note(f"took dates as {steady[0]}, the only order that leaves no gap of days; --date-order changes that")
    return whole[steady[0]]


def _likely_orders(texts: Collection[str]) -> list[str]:
    if all(re.match(r"\d\d?\. ?\d\d?\. ?\d{4}", text) for text in texts):
        return ["dmy"]  # Dates with dots put the day first wherever they are used.
    short_year = any(re.match(r"\d\d[-/.]\d\d[-/.]\d\d(?!\d)", text) for text in texts)
    return ["dmy", "mdy", "ymd"] if short_year else ["dmy", "mdy"]


def _runs_through_midnight(moments: list[datetime]) -> bool:
    ordered = sorted(moment.replace(tzinfo=None) for moment in moments)
    return all(later - earlier < timedelta(days=1) for earlier, later in pairwise(ordered))


def parse_time(text: str, order: str) -> datetime | None:
    """`order` applies only where the spelling leaves it open."""
    with suppress(ValueError, OverflowError):
        if len(text) < 80 and 1900 <= (moment := _parse(text, order)).year < 9999:
            return moment
    return None


def _parse(text: str, order: str) -> datetime:
    if _SPREADSHEET_DAYS.fullmatch(text):
        return datetime(1899, 12, 30) + timedelta(seconds=round(float(text.replace(",", ".")) * 86400))
    if _UNIX_SECONDS.fullmatch(text):
        return datetime.fromtimestamp(float(text.replace(",", ".")), UTC)
    if unix := _UNIX_FRACTIONS.fullmatch(text):
        return datetime.fromtimestamp(int(unix[1]) / 10 ** (len(unix[1]) - 10), UTC)
    if compact := re.fullmatch(r"(\d{8})[-_ ]?(\d{4}|\d{6})", text):
        return datetime.fromisoformat("T".join(compact.groups()))
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    text, clock = text.lower(), "00:00"
    if match := _CLOCK.search(text):
        clock = _iso_clock(match)
        text = f"{text[: match.start()]} {text[match.end() :]}"
    parts = re.findall(r"\d+|[^\W\d_]+", _FILLER.sub(" ", text.translate(dict.fromkeys(map(ord, "年月日"), " "))))
    first, middle, _ = parts
    if len(first) == 4 and first.isdigit():
        order = "ymd"
    elif first.isalpha() or middle.isalpha():
        order = "mdy" if first.isalpha() else "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    years = datetime.strptime(year, "%y" if len(year) == 2 else "%Y").year
    months = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
    return datetime.fromisoformat(f"{years:04}-{months:02}-{int(day):02}T{clock}")


def _iso_clock(match: re.Match[str]) -> str:
    hour, minute, second, fraction, half, offset = match.groups("")
    hours = int(hour)
    if half:
        if not 1 <= hours <= 12:
            raise ValueError(match[0])
        hours %= 12
    if half == "p":
        hours += 12
    zone = offset or ("Z" if re.search("z|utc|gmt", match[0]) else "")
    return f"{hours:02}:{minute}:{second or '00'}{fraction}{zone}"

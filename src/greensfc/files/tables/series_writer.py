"""Write a traffic series."""

import csv
import io
from datetime import UTC
from pathlib import Path

from ...model.errors import InputError
from ...model.series import Series
from ..text import content_suffix, write_text
from .formats import WORKBOOK_SUFFIXES
from .names import guarded, unguarded
from .pairs import Named, pair_in


def write_series(series: Series, path: Path) -> None:
    """Write CSV or TSV atomically, gzipped if the name ends in .gz. It is long if a name would break a heading."""
    if content_suffix(path) in WORKBOOK_SUFFIXES:
        raise InputError(f"{path}: a series is written as text; end the name in .csv, .tsv or .csv.gz")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t" if content_suffix(path) == ".tsv" else ",", lineterminator="\n")
    times = [time.astimezone(UTC).isoformat().replace("+00:00", "Z") for time in series.times]
    headings = [guarded(">".join(pair)) for pair in series.pairs]
    steps = zip(times, series.rates.tolist(), strict=True)
    plain = all(unguarded(end) == end for pair in series.pairs for end in pair)
    if plain and all(pair_in(heading) == Named(pair) for heading, pair in zip(headings, series.pairs, strict=True)):
        writer.writerow(["time", *headings])
        writer.writerows([time, *rates] for time, rates in steps)
    else:
        writer.writerow(["time", "source", "target", "rate_mbps"])
        for time, rates in steps:
            writer.writerows([time, *map(guarded, pair), rate] for pair, rate in zip(series.pairs, rates, strict=True))
    write_text(path, text.getvalue())

"""Prometheus's own exports, as the rows of a table of series, times and values."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ...model.errors import InputError
from ...model.faults import quote
from ..json_text import parse_json
from ..limits import check_count
from .grid import Exact, Row

_ANSWER = re.compile(r'\s*+\{(?=.*?"(?:resultType|errorType)")', re.DOTALL)
_COMMENTS = r"(?:\s++|#[^\n]*+)*+"
_SERIES = r'[\w:]*+\{(?:[^"}\n]|"(?:[^"\\\n]|\\.)*+")*+\}'
_SAMPLE = re.compile(rf"({_SERIES})[ \t]++(\S++)[ \t]++([\d.]++)(?:\s*+#.*)?")
_HEADINGS = ["series", "value", "time"]


def is_prometheus(text: str) -> bool:
    return bool(_ANSWER.match(text) or re.match(rf"{_COMMENTS}{_SERIES}[ \t]++[\w.+-]", text))


def prometheus_rows(text: str, path: Path) -> list[Row]:
    """From the JSON that answers a query, or from lines such as `name{labels} value time`."""
    rows = [Row(0, list(_HEADINGS))]
    for row in _answered(parse_json(text, path), path) if _ANSWER.match(text) else _dumped(text, path):
        rows.append(row)
        check_count("rows", len(rows), path)
    if len(rows) == 1:
        raise InputError(f"{path}: holds no samples, as Prometheus found none; check the query and its range of time")
    return rows


def _dumped(text: str, path: Path) -> Iterator[Row]:
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if sample := _SAMPLE.fullmatch(line):
            yield Row(number, [sample[1], Exact(sample[2]), sample[3]])
        elif line and not line.startswith("#"):
            raise InputError(f"{path}, row {number}: {quote(line)} is not a sample; write NAME{{LABELS}} VALUE TIME")


def _answered(answer: Any, path: Path) -> Iterator[Row]:
    """A row's number is that of its series in the result."""
    if "errorType" in answer:
        raise InputError(f"{path}: holds Prometheus's error {quote(answer.get('error'))}; run the query again")
    try:
        for number, series in enumerate(answer.get("data", answer)["result"], 1):
            labels = (f"{name}={json.dumps(value, ensure_ascii=False)}" for name, value in series["metric"].items())
            name = "{" + ", ".join(labels) + "}"
            for time, value in series["values"] if "values" in series else [series["value"]]:
                yield Row(number, [name, Exact(value), str(time)])
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(
            f"{path}: is not a Prometheus matrix or vector; save the whole answer of /api/v1/query_range"
        ) from None

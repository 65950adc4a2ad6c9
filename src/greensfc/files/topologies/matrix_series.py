"""A folder of SNDlib or TOTEM demand matrices, one a step."""

import re
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ...model.errors import InputError
from ...model.series import Series
from ..limits import check_count
from .draft import Draft
from .formats import matrix_in
from .sndlib import Document, add_sndlib_demands
from .source import open_source

_STAMP = re.compile(r"(?<!\d)(\d{4})(\d\d)(\d\d)(?:-(\d\d)(\d\d))?(?!\d)")
_SPACED_STAMP = re.compile(r"(?<!\d)(\d{4})-(\d\d)-(\d\d)[-T_ ](\d\d)[-:](\d\d)(?!\d)")


def read_matrix_series(folder: Path, *, rate_unit: str | None = None) -> Series:
    """One file will do for a folder."""
    try:
        paths = [folder] if folder.is_file() else sorted(each for each in folder.iterdir() if each.name[0] != ".")
    except OSError as error:
        raise InputError(f"{folder}: cannot be listed: {error.strerror}; give a folder of matrices") from None
    columns: dict[tuple[str, str], int] = {}
    steps: dict[datetime, tuple[Path, list[int], list[float]]] = {}
    first: tuple[Path, set[str]] | None = None
    notes = ["The matrices' times were read as UTC."]
    skipped = []
    for path in paths:
        if not (document := _matrix(path)):
            skipped.append(path.name)
            continue
        names = {node[0] for node in document.nodes} or {end for demand in document.demands for end in demand[:2]}
        if names:
            first = first or (path, names)
            if document.nodes and not names & first[1]:
                raise InputError(
                    f"{folder}: {first[0].name} and {path.name} are of different networks; give each its own folder"
                )
        draft = Draft(path.name, str(path), rate_unit, labels={name: name for name in names})
        add_sndlib_demands(draft, document)
        notes += draft.assumptions
        if (time := _time(document)) in steps:
            raise InputError(f"{path}: has the same time as {steps[time][0].name}; remove one of them")
        where = [columns.setdefault((each.source, each.target), len(columns)) for each in draft.demands]
        steps[time] = path, where, [each.rate_mbps for each in draft.demands]
        check_count("cells", len(steps) * len(columns), folder)
    if not columns:
        raise InputError(f"{folder}: holds no SNDlib or TOTEM matrix with demands; give the folder that has the files")
    times, pairs = sorted(steps), sorted(columns)
    rates = np.zeros((len(times), len(pairs)))
    repeated = absent = 0
    for row, time in zip(rates, times, strict=True):
        _, where, values = steps[time]
        row += np.bincount(np.array(where, dtype=int), values, len(pairs))
        repeated += len(where) - len(set(where))
        absent += len(pairs) - len(set(where)) if where else 0
    if empty := [steps[time][0].name for time in times if not steps[time][1]]:
        notes.append(
            f"{len(empty)} matrices have no demands (first {empty[0]}) and were read as no traffic; "
            "remove them if they are gaps in the measurement."
        )
    if absent:
        notes.append(f"{absent} rates are left out of their matrices and were read as 0.")
    if repeated:
        notes.append(f"{repeated} demands repeat a pair within a matrix and were summed.")
    if skipped:
        notes.append(f"{len(skipped)} entries of the folder are not matrices and were skipped (first {skipped[0]}).")
    return Series(tuple(times), tuple(pairs), rates[:, [columns[pair] for pair in pairs]], tuple(dict.fromkeys(notes)))


def _matrix(path: Path) -> Document | None:
    """None for what else a folder may hold. A file named as a matrix must be one."""
    if not path.is_file():
        return None
    expected = path.name.lower().startswith(("demandmatrix", "intratm")) and bool({".xml", ".txt"} & set(path.suffixes))
    try:
        source = open_source(path)
    except InputError:
        if expected:
            raise
        return None
    if document := matrix_in(source):
        return document
    if expected:
        raise InputError(f"{path}: is empty or not a matrix; copy it again or remove it")
    return None


def _time(document: Document) -> datetime:
    path = document.source.path
    texts = [document.meta.get("time", ""), path.name]
    for text in reversed(texts) if document.format == "TOTEM" else texts:  # Its date may be that of the file's making.
        if stamp := _SPACED_STAMP.search(text) or _STAMP.search(text) or re.fullmatch(r"(\d{4})(\d\d)()()()", text):
            year, month, day, hour, minute = stamp.groups()
            try:
                return datetime(int(year), int(month), int(day or 1), int(hour or 0), int(minute or 0), tzinfo=UTC)
            except ValueError:
                raise InputError(f"{path}: {stamp[0]} is not a time; write it like 20040301-0005") from None
    raise InputError(f"{path}: states no time; put one such as 20040301-0005 in its name, or remove it from the folder")

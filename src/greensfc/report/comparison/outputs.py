"""The files that a comparison leaves beside its results."""

import re
from base64 import b64encode
from collections.abc import Sequence
from pathlib import Path

from ...files.spreadsheet import write_csv
from ...files.text import make_folder, write_bytes, write_text
from ...studies.compare.study import Result, Study
from ..pages import render_page
from .figures import Chart, draw
from .ranking import rankings
from .sections import sections
from .summary import SUMMARY_COLUMNS, summary_rows, tally


def write_comparison(study: Study, results: Sequence[Result], folder: Path) -> Path:
    """Write summary.csv, figures/*.svg and index.html, and return the path of that page."""
    figures = folder / "figures"
    make_folder(figures)
    write_csv(folder / "summary.csv", SUMMARY_COLUMNS, summary_rows(results))
    shown = list(sections(study, results))
    charts = [chart for section in shown for chart in (*section.overviews, *section.growth)]
    images = {}
    for number, chart in enumerate(charts, 1):
        content = draw(chart)
        write_bytes(figures / _file_name(number, chart), content)
        images[id(chart)] = f"data:image/svg+xml;base64,{b64encode(content).decode()}"
    page = render_page(
        "comparison/page.html",
        styles=["comparison/page.css"],
        study=study,
        results=results,
        rankings=list(rankings(study, results)),
        sections=shown,
        image=lambda chart: images[id(chart)],
        seeds=len({row.seed for row in results}),
        failures=[row for row in results if row.status == "failed"],
        proven=tally(results, "optimal"),
        rejecting=sum(row.admitted is not None and row.admitted < row.flows for row in results),
        overloading=sum(bool(row.overloaded_links or row.overloaded_servers) for row in results),
    )
    write_text(folder / "index.html", page)
    return folder / "index.html"


def _file_name(number: int, chart: Chart) -> str:
    words = re.findall("[a-z0-9]+", chart.title.lower()[:60])
    return "-".join([f"{number:02}", *words]) + ".svg"

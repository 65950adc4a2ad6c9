"""A few labelled lines, as a notebook shows them. Any of them may hold users' text."""

from collections.abc import Iterable
from html import escape

from .words import printable

MAX_CHARACTERS = 300

Line = tuple[str, str]


def as_html(title: str, lines: Iterable[Line]) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(_shown(label))}</th><td {left}>{escape(_shown(text))}</td></tr>"
        for label, text in lines
    )
    # Without these classes, Jupyter takes what stands between two $ for a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(_shown(title))}</b><table>{rows}</table></div>'


def as_text(title: str, lines: Iterable[Line]) -> str:
    return "\n".join([_shown(title), *(f"  {_shown(label)}: {_shown(text)}" for label, text in lines)])


def _shown(text: str) -> str:
    return printable(text if len(text) <= MAX_CHARACTERS else text[:MAX_CHARACTERS] + "…")

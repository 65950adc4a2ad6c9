"""JSON, read without losing a repeated key and written one item to a line."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from ..model.errors import InputError
from ..model.faults import quote


def parse_json(text: str, path: Path) -> Any:
    repeated: list[str] = []

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            owner = f" in {quote(fields['id'])}" if "id" in fields else ""
            counts = Counter(key for key, _ in pairs)
            repeated.extend(
                f"{path}: the key {quote(key)} is repeated{owner}; keep one" for key in counts if counts[key] > 1
            )
        return fields

    try:
        data = json.loads(text, object_pairs_hook=mapping)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}:{error.colno}: is not valid JSON: {_cause(error)}") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply to be a problem or a plan") from None
    except ValueError:
        raise InputError(f"{path}: holds a number with thousands of digits; correct it") from None
    if repeated:
        raise InputError(*repeated)
    return data


def _cause(error: json.JSONDecodeError) -> str:
    before, rest = error.doc[: error.pos].rstrip(), error.doc[error.pos :].strip()
    if rest[:1] in ("]", "}", ",") and (before.endswith(",") or "trailing comma" in error.msg):
        return "a comma has nothing after it; remove it"
    if rest.startswith(("//", "/*", "#")):
        return "JSON has no comments; remove this one, or use YAML"
    if error.msg == "Extra data":
        return "more text follows the end of the document; remove it"
    if "}" not in rest or error.msg.startswith("Unterminated"):
        return "it ends too early; was the file cut off?"
    if rest.startswith(("'", "\u201c", "\u2018")):
        return 'text needs straight double quotes (")'
    return f"{error.msg.removesuffix(' at').lower()} at {quote(rest[:20])}"


def format_json(data: dict[str, Any], *, ascii_only: bool = False) -> str:
    """One item to a line keeps large files small, and their diffs readable."""
    encode = json.JSONEncoder(ensure_ascii=ascii_only, allow_nan=False).encode
    members = []
    for key, value in data.items():
        if isinstance(value, list) and value:
            members.append(f"  {encode(key)}: [\n    " + ",\n    ".join(map(encode, value)) + "\n  ]")
        else:
            members.append(f"  {encode(key)}: {encode(value)}")
    return "{\n" + ",\n".join(members) + "\n}\n"

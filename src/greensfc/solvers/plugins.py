"""Finding a user's algorithm by its name."""

import runpy
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from ..model.errors import InputError

Plugin = Callable[[Any], object]
ENTRY_POINT_GROUP = "greensfc.algorithms"

registered: dict[str, Plugin] = {}


def plugin_names() -> list[str]:
    return sorted({*registered, *(entry.name.lower() for entry in entry_points(group=ENTRY_POINT_GROUP))})


def find_plugin(name: str) -> Plugin | None:
    """A registered name, an entry point, `module:function` or `file.py:function`."""
    if name.lower() in registered:
        return registered[name.lower()]
    source, _, attribute = name.rpartition(":")
    try:
        if source:
            found = (runpy.run_path(source) if source.endswith(".py") else vars(import_module(source))).get(attribute)
        elif entries := [
            entry for entry in entry_points(group=ENTRY_POINT_GROUP) if entry.name.lower() == name.lower()
        ]:
            found = entries[0].load()
        else:
            return None
    except Exception as error:
        hint = f"; for a file, write {source}.py:{attribute}" if source and Path(f"{source}.py").is_file() else ""
        raise InputError(f"algorithm: cannot load {name}: {type(error).__name__}: {error}{hint}") from error
    if not callable(found):
        raise InputError(f"algorithm: {name} names no function; check the spelling after the colon")
    plugin: Plugin = found
    return plugin

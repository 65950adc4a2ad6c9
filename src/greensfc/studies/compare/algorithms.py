"""An algorithm in a form that another process can run."""

import hashlib
import inspect
import os
import pickle
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from ...model.errors import InputError
from ...model.plan import Horizon
from ...solvers.plugins import Plugin, registered
from ...solvers.registry import resolve


@dataclass(frozen=True)
class Choice:
    name: str
    horizon: Horizon
    books_median: bool = False
    source: str = ""  # A digest of a plug-in's code, so that resuming never mixes two versions of it.
    pickled: bytes | None = None  # A function that has no name outside this process.

    def load(self) -> str | Plugin:
        return self.name if self.pickled is None else pickle.loads(self.pickled)


def choose(name: str, horizon: Horizon | None, function: Plugin | None) -> Choice:
    algorithm, horizon = resolve(function or name, horizon)
    if algorithm.plugin is None:
        return Choice(algorithm.name, horizon, algorithm.books_median)
    pickled = None
    if function or name.lower() in registered:
        try:
            pickled = cloudpickle.dumps(algorithm.plugin)
        except Exception as error:
            raise InputError(
                f"algorithm: {name} cannot be sent to another process: {error}; put it in a file, as file.py:function"
            ) from error
    elif (parts := name.rpartition(":"))[0].endswith(".py"):
        name = f"{os.path.abspath(parts[0])}:{parts[2]}"  # A Dask worker has another working folder.
    return Choice(name, horizon, source=hashlib.sha256(_code(algorithm.plugin)).hexdigest(), pickled=pickled)


def _code(plugin: Plugin) -> bytes:
    """The file that it is in, or in a notebook its own text."""
    with suppress(OSError, TypeError):
        return Path(inspect.getfile(inspect.unwrap(plugin))).read_bytes()
    with suppress(OSError, TypeError):
        return inspect.getsource(plugin).encode()
    return b""

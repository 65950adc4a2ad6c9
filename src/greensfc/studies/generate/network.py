"""The nodes and links to generate on."""

import re
from importlib.resources import as_file, files
from typing import Any

from ...files.documents import load
from ...model.errors import InputError
from ...model.problem import Problem


def bare_network(topology: Any) -> Problem:
    """Whatever `import` takes, or Abilene for None, as a problem with no functions, servers or flows."""
    if topology is None:
        with as_file(files("greensfc.examples") / "abilene.yaml") as path:
            topology = load(path)
    if isinstance(topology, Problem):
        return _bare(topology, ())
    from ...importing.assemble import import_network

    network = import_network(topology)
    # The flags that they point to belong to import.
    return _bare(network, tuple(re.sub(r" \(--[^)]*\)", "", line) for line in network.assumptions))


def _bare(source: Problem, assumptions: tuple[str, ...]) -> Problem:
    if not source.links:
        raise InputError(f"{source.name or 'the topology'}: has no links; give a network with at least one")
    return Problem(
        name=source.name,
        nodes=source.nodes,
        links=source.links,
        functions=(),
        servers=(),
        flows=(),
        risks=tuple(risk.model_copy(update={"servers": ()}) for risk in source.risks if risk.links or risk.nodes),
        assumptions=assumptions,
    )

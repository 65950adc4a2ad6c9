"""A command for each route, with the names of the network in force."""

import json
import shlex
from typing import Any

from ...model.problem import Problem

_FLOW_ID = "example"
_NETWORK_FILE = "network.json"
_OUTPUTS = {"get_network": _NETWORK_FILE, "get_backup": "backup.db"}


def example_commands(api: dict[str, Any], network: Problem, url: str, has_token: bool) -> dict[str, str]:
    """By the id of the operation."""
    bodies, commands = _bodies(network), {}
    for path, operations in api["paths"].items():
        target = url + path.replace("{id}", _FLOW_ID if path.startswith("/v1/flows") else "ID")
        for method, operation in operations.items():
            name = operation["operationId"]
            words = ["curl", *(["-X", method.upper()] if method != "get" else []), target]
            if name in bodies:
                words += ["-H", "Content-Type: application/json", "-d", bodies[name]]
            if name in _OUTPUTS:
                words += ["--fail", "-o", _OUTPUTS[name]]
            commands[name] = shlex.join(words) + (' -H "Authorization: Bearer $GREENSFC_TOKEN"' if has_token else "")
    return commands


def _bodies(network: Problem) -> dict[str, str]:
    nodes = [node.id for node in network.nodes] or ["A"]
    flow = {
        "source": nodes[0],
        "target": nodes[-1],
        "rate_mbps": 1,
        "chain": [each.id for each in network.functions[:1]],
    }
    server = network.servers[0].id if network.servers else "ID"
    bodies = {
        "add_flow": {"id": _FLOW_ID} | flow,
        "add_flows": {"flows": [{"id": f"{_FLOW_ID}-{number}"} | flow for number in (1, 2)]},
        "put_flow": flow | {"rate_mbps": 2},
        "post_measurements": {"rates": {_FLOW_ID: 1.5}},
        "post_failure": {"server": server, "up": True},
        "post_drain": {"server": server},
        "preview_replan": {"max_moves": 10},
    }
    from_file = dict.fromkeys(("preview_network", "put_network"), f"@{_NETWORK_FILE}")
    return {name: json.dumps(body) for name, body in bodies.items()} | from_file

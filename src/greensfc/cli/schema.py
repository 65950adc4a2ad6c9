"""greensfc schema"""

import json
from typing import Annotated, Literal

from typer import Argument

from .streams import result


def schema(kind: Annotated[Literal["problem", "plan"], Argument(help="The kind of file.")] = "problem") -> None:
    """Print the JSON Schema of a problem or a plan."""
    from ..model.plan import Plan
    from ..model.problem import Problem

    body = (Problem if kind == "problem" else Plan).model_json_schema()
    result(json.dumps({"$schema": "https://json-schema.org/draft/2020-12/schema", **body}, indent=2) + "\n")

"""greensfc serve"""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from .importing import SOURCE_HELP, ImportFlags, with_import_flags
from .streams import note, reporting_bad_input


@with_import_flags
def serve(
    source: Annotated[str, Argument(metavar="PROBLEM", help=SOURCE_HELP)],
    database: Annotated[
        Path, Option("--db", metavar="FILE", help="The state. A new file starts with the problem's flows.")
    ] = Path("greensfc.db"),
    host: Annotated[str, Option(metavar="ADDRESS", help="Any but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 8080,
    policy: Annotated[Literal["auto", "paper", "always-on"], Option(help="When and how to replan.")] = "auto",
    routing: Annotated[Literal["walk", "simple"], Option(help="simple visits no node twice.")] = "walk",
    token_file: Annotated[
        Path | None, Option(metavar="FILE", help="Holds the token that requests must send. Default: $GREENSFC_TOKEN.")
    ] = None,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each search of a replan.")] = 5,
    boot_speed: Annotated[float, Option(metavar="FACTOR", help="Simulated servers boot this many times faster.")] = 1,
    history: Annotated[int, Option(metavar="N", min=1, max=10**9, help="How many decisions to keep.")] = 10_000,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**31, help="Seed of the searches.")] = 0,
    *,
    flags: ImportFlags,
) -> None:
    """Run the controller with an HTTP API and a live page, on a simulated network.

    Exits with 2 on bad input, which includes a database that is in use or was made for another network.
    """
    from ..files.text import read_text
    from ..model.errors import InputError

    with reporting_bad_input():
        if missing := [name for name in ("fastapi", "uvicorn", "prometheus_client") if find_spec(name) is None]:
            raise InputError(f"serve needs {', '.join(missing)}; install the extra: pip install 'greensfc[service]'")
        if not 0 < time_limit <= 86_400:
            raise InputError(f"--time-limit: must be above 0 and at most 86400, not {time_limit:g}")
        if not boot_speed > 0:
            raise InputError(f"--boot-speed: must be above 0, not {boot_speed:g}")

        from ..control.state import Options
        from ..drivers.simulated import simulated
        from ..service.server import TOKEN_VARIABLE, run_server

        token = read_text(token_file).strip() if token_file else os.environ.get(TOKEN_VARIABLE) or None
        run_server(
            flags.read(source),
            database,
            simulated(boot_speed),
            policy=policy,
            options=Options(routing=routing, seed=seed, iterations=None, time_limit_s=time_limit),
            host=host,
            port=port,
            token=token,
            history_kept=history,
            on_listening=lambda url: note(f"Listening on {url} (the API is described at /docs); state in {database}"),
        )

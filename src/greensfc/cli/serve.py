"""greensfc serve"""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from ..model.errors import InputError
from ..model.extras import extra_faults
from ..model.words import count
from .importing import ImportFlags, with_import_flags
from .options import Minimize, Source, Survive
from .streams import note

if TYPE_CHECKING:
    from ..service.runtime import Service

YEAR_S = 365 * 86_400


def _timer(text: str) -> Any:
    return Option(metavar="SECONDS", help=text, rich_help_panel="Timers")


def _real(text: str, *names: str, **settings: Any) -> Any:
    return Option(*names, help=text, rich_help_panel="Real switches and servers", **settings)


@with_import_flags
def serve(
    source: Source,
    database: Annotated[
        Path, Option("--db", metavar="FILE", help="The state. A new file starts with the problem's flows.")
    ] = Path("greensfc.db"),
    host: Annotated[str, Option(metavar="ADDRESS", help="Any but loopback needs a token.")] = "127.0.0.1",
    port: Annotated[int, Option(metavar="N", min=0, max=65535, help="0 takes a free one.")] = 8080,
    policy: Annotated[Literal["auto", "paper", "always-on"], Option(help="When and how to replan.")] = "auto",
    routing: Annotated[Literal["walk", "simple"], Option(help="simple visits no node twice.")] = "walk",
    minimize: Minimize = "power",
    survive: Survive = None,
    token_file: Annotated[
        Path | None, Option(metavar="FILE", help="Holds the token that requests must send. Default: $GREENSFC_TOKEN.")
    ] = None,
    tls_cert: Annotated[Path | None, Option(metavar="FILE", help="Speak HTTPS, with this certificate.")] = None,
    tls_key: Annotated[Path | None, Option(metavar="FILE", help="Its private key.")] = None,
    accept_changes: Annotated[
        bool,
        Option("--accept-changes", help="Go on with the database although the network differs or flows lose routes."),
    ] = False,
    time_limit: Annotated[float, Option(metavar="SECONDS", help="For each search of a replan.")] = 5,
    boot_speed: Annotated[float, Option(metavar="FACTOR", help="Simulated servers boot this many times faster.")] = 1,
    history: Annotated[int, Option(metavar="N", min=1, max=10**9, help="How many decisions to keep.")] = 10_000,
    seed: Annotated[int, Option(metavar="N", min=0, max=2**31, help="Seed of the searches.")] = 0,
    review: Annotated[float, _timer("How often policy auto looks for a plan on fewer watts.")] = 1800,
    hold: Annotated[float, _timer("How long policy auto keeps a server on after its boot.")] = 3600,
    boot_grace: Annotated[float, _timer("A server that is not up this long after its boot_s has failed.")] = 300,
    inventory: Annotated[Path | None, _real("Drive what this file names, not a simulation.", metavar="FILE")] = None,
    openflow_host: Annotated[str, _real("Where switches connect.", metavar="ADDRESS")] = "127.0.0.1",
    openflow_port: Annotated[int, _real("0 takes a free one.", metavar="N", min=0, max=65535)] = 6653,
    openflow_cert: Annotated[Path | None, _real("For TLS: the controller's certificate.", metavar="FILE")] = None,
    openflow_key: Annotated[Path | None, _real("For TLS: its private key.", metavar="FILE")] = None,
    openflow_ca: Annotated[Path | None, _real("For TLS: who signs switches' certificates.", metavar="FILE")] = None,
    poll: Annotated[float, _real("How often to read the counters.", metavar="SECONDS")] = 5,
    drain: Annotated[float, _real("How long old rules stay for packets under way.", metavar="SECONDS")] = 0.3,
    allow_power_off: Annotated[bool, _real("Really power off unused servers.", "--allow-power-off")] = False,
    *,
    flags: ImportFlags,
) -> None:
    """Run the controller with an HTTP API and a live page, on a simulated network or on real switches.

    Exits with 2 on bad input, which includes a database that is in use, and changes that are not accepted.
    """
    from ..files.text import read_text
    from ..model.failures import failure_kinds

    with ExitStack() as opened:
        if faults := extra_faults("hardware" if inventory else "service", "serve"):
            raise InputError(*faults)
        if not 0 < time_limit <= 86_400:
            raise InputError(f"--time-limit: must be above 0 and at most 86400, not {time_limit:g}")
        kinds = failure_kinds(survive)
        if not boot_speed > 0:
            raise InputError(f"--boot-speed: must be above 0, not {boot_speed:g}")
        for flag, seconds, least, most in (
            ("--review", review, 0.1, YEAR_S),
            ("--hold", hold, 0, YEAR_S),
            ("--boot-grace", boot_grace, 0, YEAR_S),
            ("--poll", poll, 0.1, 3600),
            ("--drain", drain, 0, 20),
        ):
            if not least <= seconds <= most:
                raise InputError(f"{flag}: must be from {least} to {most} seconds, not {seconds:g}")
        if not inventory and (allow_power_off or openflow_cert or openflow_key or openflow_ca):
            raise InputError("--allow-power-off and the TLS files apply to real hardware; add --inventory")
        if bool(tls_cert) != bool(tls_key):
            raise InputError("--tls-cert and --tls-key go together; give both")
        if inventory and boot_speed != 1:
            raise InputError("--boot-speed: applies to simulated servers; leave it out with --inventory")

        from ..control.policies import policy_named
        from ..control.state import Options
        from ..drivers.simulated import simulated
        from ..model.tariffs import Tariffs
        from ..service.guard import is_loopback
        from ..service.networks import peek_in_force
        from ..service.server import TOKEN_VARIABLE, run_server

        policy_named(policy, kinds)  # It may refuse them, and then no database is made.
        token = read_text(token_file).strip() if token_file else os.environ.get(TOKEN_VARIABLE) or None
        problem = flags.read(source)
        Tariffs(problem).require(minimize)
        drivers = simulated(boot_speed)
        notes = []
        if (network := peek_in_force(database, problem)) is not problem:
            notes.append(
                "The network is as the API last changed it, since the problem is the same as at the last start"
            )
        if not (tls_cert or is_loopback(host)):
            notes.append("Without TLS, the token travels in the clear; see --tls-cert")
        if inventory:
            from ..drivers.equipment import real_drivers
            from ..drivers.inventory import load_inventory
            from ..drivers.openflow.listener import listen, tls_context

            wiring = load_inventory(inventory, network)
            listener = listen(openflow_host, openflow_port, tls_context(openflow_cert, openflow_key, openflow_ca))
            opened.enter_context(listener.socket)
            drivers = real_drivers(network, inventory, wiring, listener, poll, drain, allow_power_off)
            notes.append(f"Switches connect to {listener.target}")
            if not (listener.tls or is_loopback(openflow_host)):
                notes.append("Without TLS, whoever reaches that port can pose as a switch; see --openflow-cert")
            if bare := sum(flow.match is None for flow in problem.flows):
                notes.append(f"Flows without a match are planned but get no rules; the problem has {bare}")

        def announce(url: str, service: "Service") -> None:
            flows = count(len(service.controller.books.bookings), "flow")
            origin = f"resumed, with {flows}" if service.resumed else f"new, with the problem's {flows}"
            for line in (
                f"Listening on {url} (the API is described at /docs)",
                f"State in {database}: {origin}",
                *notes,
            ):
                note(line)

        run_server(
            problem,
            database,
            drivers,
            policy=policy,
            options=Options(
                routing=routing,
                minimize=minimize,
                survive=kinds,
                seed=seed,
                iterations=None,
                time_limit_s=time_limit,
                review_s=review,
                hold_s=hold,
                boot_grace_s=boot_grace,
            ),
            host=host,
            port=port,
            token=token,
            history_kept=history,
            accept_changes=accept_changes,
            tls=(tls_cert, tls_key) if tls_cert and tls_key else None,
            on_listening=announce,
        )

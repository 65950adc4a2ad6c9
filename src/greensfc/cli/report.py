"""greensfc report"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..model.errors import InputError
from .importing import ImportFlags, with_import_flags
from .options import Source, Steps
from .outputs import STDOUT, ensure_distinct, ensure_outputs, file_of, give_steps
from .streams import note, result


@with_import_flags
def report(
    source: Source,
    plan_file: Annotated[Path, Argument(metavar="PLAN", help="A valid plan for it, from any tool.")],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="The page; - prints it. Default: PLAN's name with .html."),
    ] = None,
    previous_file: Annotated[
        Path | None, Option("--from", metavar="PLAN", help="An earlier plan, to show what changed.")
    ] = None,
    tables: Annotated[
        Path | None,
        Option(
            "--csv",
            metavar="FOLDER",
            help="Also write tables here: routes, servers, links, and any instances, sites and contingencies.",
        ),
    ] = None,
    figure: Annotated[Path | None, Option(metavar="FILE", help="Also draw the map as .png, .svg or .pdf.")] = None,
    steps: Steps = None,
    *,
    flags: ImportFlags,
) -> None:
    """Show a saved plan as one HTML page that needs no network.

    Exits with 2 on bad input, which includes a plan that breaks a rule.
    """
    from ..files.documents import load_plan
    from ..files.text import write_bytes, write_text
    from ..report.plan_page import render_report
    from ..report.tables import columns_of, write_tables

    problem, plan = flags.read(source), load_plan(plan_file)
    previous = load_plan(previous_file) if previous_file else None
    page_file = file_of(output or Path(plan_file.name.removesuffix(".gz")).with_suffix(".html"))
    table_files = [tables / name for name in columns_of(problem, plan)] if tables else []
    inputs = [*flags.files(source), plan_file, previous_file]
    if steps == STDOUT == output:
        raise InputError("--steps and -o cannot both print; give one of them a file name")
    ensure_distinct([page_file, figure, file_of(steps), tables, *table_files])
    ensure_outputs([page_file, figure, file_of(steps), *filter(Path.exists, table_files)], inputs)
    page = render_report(problem, plan, previous=previous)
    if figure:
        from ..report.drawing import draw_plan, encode, image_format

        image = encode(draw_plan(problem, plan), image_format(figure))
    if tables:
        write_tables(problem, plan, tables)
        note(f"Saved the tables in {tables}")
    if figure:
        write_bytes(figure, image)
        note(f"Saved the figure to {figure}")
    if steps:
        give_steps(problem, plan, previous, steps)
    if page_file:
        write_text(page_file, page)
        note(f"Saved the report to {page_file}")
    else:
        result(page.encode("ascii", "xmlcharrefreplace").decode())

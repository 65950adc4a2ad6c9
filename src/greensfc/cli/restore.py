"""greensfc restore"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..model.words import count
from .streams import note


def restore(
    backup: Annotated[Path, Argument(metavar="BACKUP", help="What GET /v1/backup gave.", show_default=False)],
    database: Annotated[Path, Option("--db", metavar="FILE", help="The database to write.")] = Path("greensfc.db"),
) -> None:
    """Check a backup and make it the database of a service that is stopped. The earlier database is kept beside it."""
    from ..service.backups import restore_backup

    flows, earlier = restore_backup(backup, database)
    note(f"Restored {count(flows, 'flow')} to {database}" + (f"; what it held is in {earlier}" if earlier else ""))

"""Care of a store's database: one from an older MLflow, and one that was copied or moved."""

import shutil
import sqlite3
import time
from contextlib import closing
from importlib.resources import files
from pathlib import Path

import sqlalchemy
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

_SECONDS_FOR_A_LOCK = 20


def address(database: Path) -> str:
    """SQLAlchemy would decode a `%XX` in the path, and end the path at a `?`."""
    return sqlalchemy.URL.create("sqlite", database=str(database)).render_as_string()


def is_older(uri: str) -> bool:
    """Whether the installed MLflow would have to migrate it."""
    engine = sqlalchemy.create_engine(uri)
    try:
        with engine.connect() as connection:
            revision = MigrationContext.configure(connection).get_current_revision()
    finally:
        engine.dispose()
    migrations = ScriptDirectory(str(files("mlflow.store.db_migrations")))
    return any(
        step.revision == revision and not step.is_head for step in migrations.walk_revisions()
    )


def copy(database: Path, target: Path) -> None:
    """A whole copy, even while another process writes."""
    with closing(_open(database)) as source, closing(_open(target)) as copied:
        source.backup(copied)
    shutil.copymode(database, target)


def migrate(database: Path) -> None:
    from mlflow.db import upgrade

    upgrade.callback(address(database))


def migrate_with_backup(database: Path) -> str:
    backup = database.with_name(f"{database.name}.{time.strftime('%Y-%m-%d_%H-%M-%S')}.backup")
    copy(database, backup)
    try:
        migrate(database)
    except Exception:  # migrations are not transactions
        copy(backup, database)
        raise
    return (
        f"{database} was written by an older MLflow, and has been migrated. That MLflow can "
        f"still open the backup beside it, {backup.name}."
    )


def artifact_root(database: Path) -> Path:
    return database.parent / "mlruns"


def follow_move(database: Path, root: Path) -> list[str]:
    """Point our experiments at the folder that the store is in now, and say so.

    MLflow keeps absolute paths, and has no call to change one. Its own experiments end in a
    number, so one that ends in `mlruns` is ours.
    """
    with closing(_open(database)) as connection, connection:
        earlier = connection.execute(
            "SELECT DISTINCT artifact_location FROM experiments "
            "WHERE artifact_location LIKE 'file:%/mlruns' AND artifact_location != ?",
            [root.as_uri()],
        ).fetchall()
        for (old,) in earlier:
            connection.execute(
                "UPDATE experiments SET artifact_location = ? WHERE artifact_location = ?",
                [root.as_uri(), old],
            )
            # A run whose files did not come along keeps its path, where they may still be.
            connection.executemany(
                "UPDATE runs SET artifact_uri = ? WHERE run_uuid = ? AND artifact_uri = ?",
                [
                    (f"{run.as_uri()}/artifacts", run.name, f"{old}/{run.name}/artifacts")
                    for run in root.glob("*")
                ],
            )
    return [
        f"The MLflow store was copied or moved here. Its artifacts now go to {root}, not to {old}."
        for (old,) in earlier
    ]


def _open(database: Path) -> sqlite3.Connection:
    return sqlite3.connect(database, timeout=_SECONDS_FOR_A_LOCK)

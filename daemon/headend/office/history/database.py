"""Opens the office's database, on SQLite or PostgreSQL, and brings it up to date. It all blocks."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, create_engine, event, exc, inspect, make_url, text

from headend.office.config import OfficeConfig
from headend.support.errors import ConfigError, HeadendError

MIGRATIONS = sorted(Path(__file__).with_name("migrations").glob("[0-9][0-9][0-9]_*.sql"))
_POSTGRESQL_OPTIONS = {
    "connect_timeout": 5,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "tcp_user_timeout": 30_000,
}
_CAUSES = (
    "connection refused|timeout expired|password authentication failed|no password supplied|no pg_hba.conf entry"
    "|does not exist|permission denied|no such file or directory|failed to resolve host|shutting down|starting up"
    "|not yet accepting connections|in recovery mode"
    "|server closed the connection|terminating connection|no space left on device|read-only|readonly"
    "|disk is full|database is locked|disk i/o error|unable to open database file|file is not a database|malformed"
)


class DatabaseError(HeadendError):
    """It quotes only words that are known to hold no part of the address, which is a secret."""

    def __init__(self, error: exc.DBAPIError) -> None:
        known = re.search(_CAUSES, str(error.orig).lower())
        self.cause = known[0] if known else type(error.orig).__name__
        super().__init__(f"The office's database cannot be used ({self.cause}).")


class NewerDatabase(ConfigError):
    def __init__(self, version: int) -> None:
        super().__init__(
            f"The office's database was written by a newer release of headend (format {version}; this one reads"
            f" {len(MIGRATIONS)}). It has not been touched. Upgrade headend."
        )


class Database:
    def __init__(self, config: OfficeConfig, *, may_create: bool = False) -> None:
        """It connects only when it is used."""
        self._may_create, self._is_migrated = may_create, False
        address = config.find_database()
        self._file = config.state_dir / address.removeprefix("sqlite:///") if address.startswith("sqlite") else None
        if self._file:
            self._engine = create_engine(make_url("sqlite://").set(database=str(self._file)), hide_parameters=True)
            event.listen(self._engine, "connect", _prepare_sqlite)
            return
        try:
            url = make_url(address).set(drivername="postgresql+psycopg")
        except (exc.ArgumentError, ValueError):
            raise ConfigError("database: cannot be read. Percent-encode /, @ and : in a password.") from None
        options = {key: value for key, value in _POSTGRESQL_OPTIONS.items() if key not in url.query}
        self._engine = create_engine(url, connect_args=options, pool_pre_ping=True, hide_parameters=True)

    @contextmanager
    def transaction(self, *, writes: bool = False) -> Iterator[Connection]:
        """Raises DatabaseError, or NewerDatabase."""
        if self._file and not self._may_create and not self._file.exists():
            raise HeadendError(f"There is no {self._file}. Has the office run with this config?")
        try:
            if not self._is_migrated:
                self._migrate()
            with self._begin(writes) as connection:
                yield connection
        except exc.DBAPIError as error:
            self._is_migrated = False  # what comes back may be a new, empty one
            raise DatabaseError(error) from None

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _begin(self, writes: bool) -> Iterator[Connection]:
        with self._engine.begin() as connection:
            if self._file:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
            yield connection

    def _migrate(self) -> None:
        with self._begin(writes=False) as connection:
            is_behind = _version(connection) < len(MIGRATIONS)
        if is_behind:
            with self._begin(writes=True) as connection:
                if not self._file:
                    connection.exec_driver_sql("SELECT pg_advisory_xact_lock(8481)")
                connection.exec_driver_sql("CREATE TABLE IF NOT EXISTS migrations (number INTEGER PRIMARY KEY)")
                for file in MIGRATIONS[_version(connection) :]:
                    script = file.read_text().replace("/* WITHOUT ROWID */", "WITHOUT ROWID" if self._file else "")
                    for statement in filter(str.strip, script.split(";")):
                        connection.exec_driver_sql(statement)
                    connection.execute(text("INSERT INTO migrations VALUES (:number)"), {"number": int(file.name[:3])})
        self._is_migrated = True


def _version(connection: Connection) -> int:
    if not inspect(connection).has_table("migrations"):
        return 0
    version: int = connection.exec_driver_sql("SELECT coalesce(max(number), 0) FROM migrations").scalar_one()
    if version > len(MIGRATIONS):
        raise NewerDatabase(version)
    return version


def _prepare_sqlite(connection: Any, _: object) -> None:
    """Python's own handling of transactions would leave out those that only read or change the tables' form."""
    connection.isolation_level = None
    for setting in ("busy_timeout = 5000", "journal_mode = WAL", "synchronous = FULL", "cache_size = -16000"):
        connection.execute(f"PRAGMA {setting}")

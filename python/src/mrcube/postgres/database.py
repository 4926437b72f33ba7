"""A connection to a server that has the extension."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from psycopg import sql
from psycopg.rows import tuple_row

from ..errors import Error

Connection = psycopg.Connection[Any]
Query = str | sql.Composable

NEEDED_VERSION = (0, 2)
LONGEST_NAME = 63


class Database:
    """Statements take $1, $2..., so that a % in a user's name means nothing."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def text(self, query: Query) -> str:
        return query if isinstance(query, str) else query.as_string(self.connection)

    def run(self, query: Query, *arguments: object) -> psycopg.RawCursor[tuple[Any, ...]]:
        cursor = psycopg.RawCursor(self.connection, row_factory=tuple_row)
        return cursor.execute(self.text(query).encode(self.connection.info.encoding), arguments or None)

    def rows(self, query: Query, *arguments: object) -> list[tuple[Any, ...]]:
        return self.run(query, *arguments).fetchall()

    def one(self, query: Query, *arguments: object) -> Any:
        """The first column of the first row, or None if there is no row."""
        row = self.run(query, *arguments).fetchone()
        return row[0] if row else None

    def quote(self, *names: str) -> str:
        for name in names:
            if not name or "\0" in name or len(name.encode()) > LONGEST_NAME:
                raise Error(f"{name!r} cannot be a name in PostgreSQL, which takes 1 to {LONGEST_NAME} bytes")
        return self.text(sql.Identifier(*names))

    def literal(self, value: object) -> str:
        return self.text(sql.Literal(value))

    def table_name(self, name: str) -> str:
        """The name as SQL. It is taken as it is, except that what comes before a dot may be a schema."""
        schema, _, rest = name.partition(".")
        is_schema = schema == "pg_temp" or self.one("SELECT true FROM pg_namespace WHERE nspname = $1", schema)
        return self.quote(schema, rest) if rest and is_schema else self.quote(name)

    def columns(self, table: str) -> list[tuple[str, str, str | None]]:
        """The name, type and comment of each column of a table that is named in SQL. Empty if there is none."""
        query = """SELECT attname, typname, col_description(attrelid, attnum)
                   FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
                   WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""
        return self.rows(query, table)

    def extension_schema(self) -> str:
        found = self.rows(
            "SELECT extversion, extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'mrcube'"
        )
        name = self.connection.info.dbname
        if not found and self.one("SELECT true FROM pg_available_extensions WHERE name = 'mrcube'"):
            raise Error(f'the database "{name}" lacks the extension mrcube; run in it: CREATE EXTENSION mrcube')
        if not found:
            raise Error("the server lacks the extension mrcube; run `make install` there, and CREATE EXTENSION mrcube")
        version, schema = found[0]
        if tuple(map(int, version.split(".")[:2])) < NEEDED_VERSION:
            raise Error(f'the database "{name}" has mrcube {version}; run in it: ALTER EXTENSION mrcube UPDATE')
        return str(schema)

    def set(self, settings: dict[str, str]) -> dict[str, str]:
        """Changes some settings, and returns what they were."""
        change = "SELECT current_setting($1), set_config($1, $2, false)"
        return {name: self.one(change, name, value) for name, value in settings.items()}


def connect(target: str) -> Connection:
    """`target` is a database's name, a connection string or a URI, as for psql. The PG* variables fill in the rest."""
    try:
        is_name = target and "=" not in target and "://" not in target
        return psycopg.connect(dbname=target, autocommit=True) if is_name else psycopg.connect(target, autocommit=True)
    except psycopg.Error as error:
        remedy = "name a running server with --db or the PG* variables, or use `make try` for a throwaway one"
        raise Error(f"cannot connect to PostgreSQL: {' '.join(str(error).split())}; {remedy}") from error


@contextmanager
def session(connection: Connection | str) -> Iterator[Database]:
    """A caller's connection is left with the settings that it had, and in the transaction that it was in."""
    if isinstance(connection, str):
        with connect(connection) as own, session(own) as database:
            own.execute("SET client_encoding = 'UTF8'")
            yield database
        return
    database = Database(connection)
    with connection.transaction():
        schemas = database.one("SELECT ARRAY(SELECT quote_ident(name) FROM unnest(current_schemas(false)) AS name)")
        path = ", ".join([*schemas, database.extension_schema()])
        before = database.set({"search_path": path, "timezone": "UTC", "datestyle": "ISO", "extra_float_digits": "1"})
    try:
        yield database
    finally:
        if connection.info.transaction_status.name in ("IDLE", "INTRANS"):
            with connection.transaction():
                database.set(before)


def describe(error: psycopg.Error) -> str:
    """The server's message and hint."""
    return "; ".join(filter(None, [error.diag.message_primary or str(error), error.diag.message_hint]))

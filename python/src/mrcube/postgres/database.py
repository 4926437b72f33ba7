"""A connection to a server that has the extension.

Nothing outlasts a transaction, neither a setting nor a prepared statement nor a temporary table, so a pooler may
give each one another backend. The extension's objects are named with their schema, so no others can stand in for them.
"""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import psycopg
from psycopg import sql
from psycopg.adapt import Dumper
from psycopg.pq import Format, TransactionStatus
from psycopg.rows import tuple_row

from ..errors import Error, notice, option

Connection = psycopg.Connection[Any]

NEEDED_VERSION = (0, 4)
LONGEST_NAME = 63

# What the text of values depends on.
SETTINGS = {
    "client_encoding": "UTF8",
    "timezone": "UTC",
    "datestyle": "ISO",
    "intervalstyle": "postgres",
    "extra_float_digits": "1",
}


class Stored(bytes):
    """A value in the binary form of whatever type the server expects there."""


class StoredDumper(Dumper):
    format = Format.BINARY

    def dump(self, obj: Stored) -> Stored:
        return obj


def quote(*names: str) -> str:
    for name in names:
        if not name or "\0" in name or len(name.encode()) > LONGEST_NAME:
            raise Error(f"{name!r} cannot be a name in PostgreSQL, which takes 1 to {LONGEST_NAME} bytes")
    return sql.Identifier(*names).as_string()


def literal(value: object) -> str:
    return sql.Literal(value).as_string().strip()


class Database:
    """Statements take $1, $2..., so that a % in a user's name means nothing. They must run in `transaction`."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        with self.transaction():
            self.schema = self.extension_schema()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """One that sees what others commit meanwhile; or a part of the caller's, which keeps its settings."""
        is_nested = self.connection.info.transaction_status != TransactionStatus.IDLE
        with self.connection.transaction():
            if not is_nested:
                self.run("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
            before = self.set(SETTINGS)
            yield
            if is_nested:
                self.set(before)

    def set(self, settings: dict[str, str]) -> dict[str, str]:
        """Changes some settings until the transaction ends, and returns what they were."""
        changes = (
            f"current_setting('{name}'), set_config('{name}', {literal(value)}, true)"
            for name, value in settings.items()
        )
        found = self.rows(f"SELECT {', '.join(changes)}")[0][::2]
        return {
            name: value.decode() if isinstance(value, bytes) else value
            for name, value in zip(settings, found, strict=True)
        }

    def cursor(self) -> psycopg.RawCursor[tuple[Any, ...]]:
        cursor = psycopg.RawCursor(self.connection, row_factory=tuple_row)
        cursor.adapters.register_dumper(Stored, StoredDumper)
        return cursor

    def run(self, query: str, *arguments: object, binary: bool = False) -> psycopg.RawCursor[tuple[Any, ...]]:
        return self.cursor().execute(query.encode(), arguments or None, prepare=False, binary=binary)

    def rows(self, query: str, *arguments: object, binary: bool = False) -> list[tuple[Any, ...]]:
        return self.run(query, *arguments, binary=binary).fetchall()

    def stream(self, query: str, *arguments: object) -> Generator[tuple[Any, ...], None, None]:
        """The rows as they come. Unlike a cursor, this lets the server work in parallel. Closing it cancels."""
        yield from self.cursor().stream(query.encode(), arguments, binary=True)

    def one(self, query: str, *arguments: object, binary: bool = False) -> Any:
        """The first column of the first row, or None if there is no row."""
        row = self.run(query, *arguments, binary=binary).fetchone()
        return row[0] if row else None

    def table_name(self, name: str) -> str:
        """The name as SQL. A word before a dot is a schema, unless a table has the whole name already."""
        schema, _, rest = name.partition(".")
        if not schema or not rest:
            return quote(name)
        if schema == "pg_temp" or self.one("SELECT true FROM pg_namespace WHERE nspname = $1", schema):
            return quote(schema, rest)
        is_whole = len(name.encode()) <= LONGEST_NAME and self.one("SELECT to_regclass($1)::oid", quote(name))
        return quote(name) if is_whole or not schema.isidentifier() else quote(schema, rest)

    def columns(self, table: str, beneath_domains: bool = False) -> list[tuple[str, str, str | None]]:
        """The name, type and comment of each column of a table that is named in SQL. Empty if there is none."""
        query = """WITH RECURSIVE found AS (
                       SELECT attnum, attname, typname, typbasetype, col_description(attrelid, attnum) AS comment
                       FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
                       WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped
                       UNION ALL
                       SELECT attnum, attname, base.typname, base.typbasetype, comment
                       FROM found JOIN pg_type AS base ON base.oid = found.typbasetype AND $2::boolean)
                   SELECT attname, typname, comment FROM found WHERE typbasetype = 0 OR NOT $2 ORDER BY attnum"""
        return self.rows(query, table, beneath_domains)

    def qualified(self, table: str) -> str:
        """The name of a table that exists, with its schema, so that nothing in a query can hide it."""
        query = """SELECT nspname, relname FROM pg_class JOIN pg_namespace AS n ON n.oid = relnamespace
                   WHERE pg_class.oid = $1::regclass"""
        return quote(*self.rows(query, table)[0])

    def wait_for_turn(self, name: str) -> None:
        """Lets one transaction at a time make or fill the tables of a name."""
        self.run("SELECT pg_advisory_xact_lock(hashtext('mrcube'), hashtext($1))", name.rpartition(".")[2])

    def extension_schema(self) -> str:
        """As SQL. The extension must be new enough for this package."""
        found = self.rows(
            "SELECT extversion, extnamespace::regnamespace::text FROM pg_extension WHERE extname = 'mrcube'"
        )
        name = self.connection.info.dbname
        if not found and self.one("SELECT true FROM pg_available_extensions WHERE name = 'mrcube'"):
            raise Error(f'the database "{name}" lacks the extension mrcube; run in it: CREATE EXTENSION mrcube')
        if not found:
            raise Error("the server lacks the extension mrcube; run `make install` there, and CREATE EXTENSION mrcube")
        ((version, schema),) = found
        if tuple(map(int, version.split(".")[:2])) < NEEDED_VERSION:
            needed = ".".join(map(str, NEEDED_VERSION))
            raise Error(
                f'the database "{name}" has mrcube {version}, but this package needs {needed} or later; '
                "install that on the server, and run in the database: ALTER EXTENSION mrcube UPDATE"
            )
        return str(schema)


def connect(target: str) -> Connection:
    """`target` is a database's name, a connection string or a URI, as for psql. The PG* variables fill in the rest."""
    is_name = target and "=" not in target and "://" not in target
    options: dict[str, Any] = {"autocommit": True, "prepare_threshold": None, "client_encoding": "UTF8"}
    try:
        return psycopg.connect(dbname=target, **options) if is_name else psycopg.connect(target, **options)
    except psycopg.Error as error:
        remedy = f"name a running server with {option('db')} or the PG* variables"
        raise Error(f"cannot connect to PostgreSQL: {' '.join(str(error).split())}; {remedy}") from error


def pass_on_warning(message: psycopg.errors.Diagnostic) -> None:
    if message.severity_nonlocalized == "WARNING" or message.source_function == "mrcube":
        notice(" ".join(filter(None, [f"{message.message_primary}.", message.message_hint])))


@contextmanager
def session(given: Connection | str) -> Iterator[Database]:
    """A caller's connection is left with the settings that it had, and in the transaction that it was in."""
    with ExitStack() as opened, translated():
        if isinstance(given, str):
            connection = opened.enter_context(closing(connect(given)))
        elif isinstance(given, psycopg.Connection):
            connection = given
        else:
            raise Error(
                f"a database is named by a string or a connection of psycopg 3, not by a {type(given).__name__}"
            )
        connection.add_notice_handler(pass_on_warning)
        opened.callback(connection.remove_notice_handler, pass_on_warning)
        yield Database(connection)


@contextmanager
def translated(place: str = "") -> Iterator[None]:
    """Makes an `Error` of the server's message and hint."""
    try:
        yield
    except psycopg.Error as error:
        message = "; ".join(filter(None, [error.diag.message_primary or str(error), error.diag.message_hint]))
        raise Error(f"{place}: {message}" if place else message) from error


def parameters(first: int, values: Sequence[object]) -> list[str]:
    return [f"${number}" for number in range(first, first + len(values))]

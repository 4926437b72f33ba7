"""What the user has said of how to reach URLs. No message here quotes a value, since any may be a secret."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from ...errors import IS_COMMAND, Error, option
from .address import Address, is_url

# A mapping, or the command's texts.
Pairs: TypeAlias = Mapping[str, object] | Sequence[str] | None

HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
HEADER_VALUE = re.compile(r"[\t -~]*")
OPTION_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")

# These decide which bytes come back.
OWN_HEADERS = ("range", "if-range", "if-match", "if-none-match", "if-modified-since", "accept-encoding")


@dataclass(frozen=True)
class Settings:
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    # The only origin that gets the headers.
    home: str | None = None
    # The options of buckets, and the only cloud that gets them.
    storage: dict[str, str] = field(default_factory=dict, repr=False)
    cloud: str | None = None
    uses_cache: bool = True
    # How many seconds a server may be silent.
    timeout: float = 30
    retries: int = 5
    most_requests: int = 32
    # What to read of an Icechunk repository: a branch, a tag or a snapshot, and its name.
    revision: tuple[str, str] = ("branch", "main")

    @staticmethod
    def of(urls: list[Address], headers: Pairs, storage: Pairs, uses_cache: bool) -> "Settings":
        fields = pairs_in(headers, ":", HEADER_NAME, f"{headers_option()} takes a name and a value, as 'Name: value'")
        for name, value in fields.items():
            if not HEADER_VALUE.fullmatch(value):
                raise Error(f"the header {name} holds a line break, or a character that is not ASCII")
            if name.lower() in OWN_HEADERS:
                raise Error(f"the header {name} cannot be given, since it is set for each request")
        given = pairs_in(storage, "=", OPTION_NAME, f"{option('storage')} takes a key and a value, as region=us-west-2")
        options = {name.lower(): value for name, value in given.items()}
        home = next((url.origin for url in urls if url.is_web), None)
        cloud = next((url.scheme for url in urls if not url.is_web), None)
        timeout = number_in(options, "timeout", Settings.timeout, 0.01, 86400)
        retries = int(number_in(options, "retries", Settings.retries, 0, 100))
        most_requests = int(number_in(options, "requests", Settings.most_requests, 1, 256))
        revisions = [(kind, options.pop(kind)) for kind in ("branch", "tag", "snapshot") if kind in options]
        if len(revisions) > 1:
            raise Error(f"{option('storage')} takes only one of branch, tag and snapshot")
        if fields and not home:
            raise Error(f"headers are for a URL that starts with https://; a bucket takes {option('storage')}")
        if options and not cloud:
            raise Error(
                f"the storage option {min(options)} is for a bucket, but no URL starts with s3://, gs:// or az://"
            )
        revision = revisions[0] if revisions else Settings.revision
        return Settings(fields, home, options, cloud, uses_cache, timeout, retries, most_requests, revision)


def headers_option() -> str:
    return option("header" if IS_COMMAND.get() else "headers")


def storage_option(key: str, value: str) -> str:
    return option("storage", f"{key}={value}" if IS_COMMAND.get() else {key: value})


def pairs_in(given: Pairs, separator: str, name_form: re.Pattern[str], usage: str) -> dict[str, str]:
    if isinstance(given, Mapping):
        parts = [(str(name), separator, as_text(value)) for name, value in given.items()]
    elif given is None or isinstance(given, list | tuple):
        parts = [str(text).partition(separator) for text in given or []]
    else:
        raise Error(f"headers and storage options are given in a dict, not in a {type(given).__name__}")
    if not all(found and name_form.fullmatch(name.strip()) for name, found, _ in parts):
        raise Error(usage)
    return {name.strip(): value.strip() for name, _, value in parts}


def as_text(value: object) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def number_in(options: dict[str, str], name: str, default: float, least: float, most: float) -> float:
    """Takes it out of the options."""
    try:
        number = float(options.pop(name, default))
    except ValueError:
        number = math.nan
    if not least <= number <= most:
        raise Error(f"the storage option {name} is a number from {least:g} to {most:g}")
    return number


def urls_in(given: object) -> Iterator[Address]:
    """Those among the inputs of a call, in order."""
    if is_url(given):
        yield Address.parse(given)
    elif isinstance(given, list | tuple | dict):
        for item in given.values() if isinstance(given, dict) else given:
            yield from urls_in(item)

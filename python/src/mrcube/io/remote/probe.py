"""Finds what a URL names: a file, a Zarr store or an Icechunk repository. A store has no object of its own."""

from typing import Literal

from ...errors import Error
from ...threads import in_parallel
from .attempts import Unreachable
from .client import ABSENT
from .transport import Denied
from .url import NoSuchObject, Url

Kind = Literal["file", "zarr", "icechunk"]

ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata")
# Those of the first version of its format, and of the second.
ICECHUNK_MARKS = ("refs/branch.main/ref.json", "repo")

STORE_SUFFIXES = ("", ".zarr", ".icechunk")


def is_markup(start: bytes) -> bool:
    return start.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<")


def has_any(url: Url, marks: tuple[str, ...], also: tuple[str, ...] = ()) -> bool:
    """`also` is fetched at the same time, for later."""

    def fetch(key: str) -> bytes | Denied | None:
        try:
            return url.client.read(url.address / key, remember=True)
        except Denied as refusal:
            return refusal

    keys = marks + also
    answers = dict(zip(keys, in_parallel(fetch, keys, len(keys)), strict=True))
    refusals = {key: answer for key, answer in answers.items() if isinstance(answer, Denied)}
    if any(isinstance(answer := answers[mark], bytes) and not is_markup(answer) for mark in marks):
        # To one who may not list it, S3 denies what it lacks. A store lacks the marks of the other version.
        url.client.versions.update({url.address / key: ABSENT for key in refusals})
        return True
    if refusals:
        raise next(iter(refusals.values()))
    return False


def is_kind(url: Url, kind: Kind) -> bool:
    if kind == "zarr":
        return has_any(url, ZARR_MARKS, (".zattrs",))
    if kind == "icechunk":
        return has_any(url, ICECHUNK_MARKS)
    try:
        start = url.block(0)
    except NoSuchObject:
        return False
    if is_markup(start):
        raise Error("it is a web page or XML, and no data; a server may send its login page in place of a file")
    # Some tools mark a folder by an empty object.
    return bool(start) or url.suffix not in STORE_SUFFIXES


def kind_of(url: Url, may_be_store: bool = True) -> Kind | None:
    """None if there is nothing. The likeliest kind is tried first, and its failure is the one that is reported."""
    is_like_store = url.suffix in STORE_SUFFIXES or url.address.path.endswith("/")
    kinds: list[Kind] = ["zarr", "icechunk", "file"] if is_like_store else ["file", "zarr", "icechunk"]
    failures = []
    for kind in kinds if is_like_store or may_be_store else kinds[:1]:
        try:
            if is_kind(url, kind):
                return kind
        except Unreachable:
            raise
        except Error as failure:
            failures.append(failure)
        else:
            if kind == "file" and not failures and not is_like_store:
                # The server does say what it lacks, so what it makes of a name below a file's is of no interest.
                failures.append(NoSuchObject())
    if failures and not isinstance(failures[0], NoSuchObject):
        raise failures[0]
    return None

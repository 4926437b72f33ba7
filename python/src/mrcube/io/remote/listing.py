"""The objects and stores in a bucket that a pattern matches."""

import glob
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial

from ...errors import Error
from ...threads import in_parallel
from .probe import kind_of
from .url import Url


def is_pattern(url: Url) -> bool:
    """On the web, only a star is sure to be meant as one."""
    return "*" in url.address.path if url.address.is_web else glob.has_magic(url.address.path)


def matches_in(pattern: str, is_last: bool, folder: Url) -> list[Url]:
    if not is_last and not glob.has_magic(pattern):
        return [folder / pattern]
    if not (children := folder.client.children(folder.address)):
        raise Error(
            "a web server cannot list its files; write their dates as in 'rain_{date:%Y.%m.%d}.tif', or name each"
        )
    folders, objects = (
        [folder / name for name in names if fnmatchcase(name, pattern) and (pattern[0] == "." or name[:1] not in ".")]
        for names in children
    )
    if not is_last:
        return folders
    kinds = list(in_parallel(kind_of, folders, folder.most_requests))
    return objects + [store for store, kind in zip(folders, kinds, strict=True) if kind]


def matching(url: Url) -> list[Url]:
    """As a shell has it, a wildcard stays within one folder, and passes over names that start with a dot."""
    parts = [part for part in url.address.path.split("/") if part]
    found = [replace(url, address=replace(url.address, path=""))]
    for number, pattern in enumerate(parts, 1):
        each = in_parallel(partial(matches_in, pattern, number == len(parts)), found, url.most_requests)
        found = [match for matches in each for match in matches]
    return sorted(set(found), key=str)

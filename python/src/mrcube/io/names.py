"""The files and URLs that a name stands for. It may have wildcards and dates."""

import glob
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ..errors import Error, counted, listed, notice, reading
from ..threads import in_parallel
from . import formats
from .dates import DatePattern, has_date
from .remote import Url, asked_period, is_pattern, is_url, kind_of, matching, shown
from .remote.transport import Denied

Place = Path | Url


@dataclass(frozen=True)
class Match:
    place: Place
    # What stood for {date} in its name.
    date: datetime | None = None


def local_matches(pattern: str) -> list[str]:
    if formats.is_file(Path(pattern)):
        return [pattern]
    return [name for name in sorted(glob.glob(pattern)) if formats.is_file(Path(name))]


def remote_matches(pattern: str) -> list[Url]:
    url = Url.parse(pattern)
    if not is_pattern(url):
        return [url]
    if found := matching(url) or ([url] if "*" not in url.address.path and kind_of(url) else []):
        return found
    raise Error("nothing matches it")


def listed_dates(pattern: DatePattern) -> list[Match]:
    wild = pattern.with_wildcards
    named: list[tuple[str, Place]]
    if is_url(wild):
        named = [(str(url), url) for url in remote_matches(wild)]
    else:
        named = [(name, Path(name)) for name in local_matches(wild)]
    without_secrets = DatePattern(shown(pattern.text), pattern.asked)
    dated = ((place, without_secrets.date_in(name)) for name, place in named)
    return [Match(place, date) for place, date in dated if date and pattern.is_needed(date)]


def tried_dates(pattern: DatePattern) -> list[Match]:
    """A date that the server lacks is a gap in the record, as it is among files on disk."""

    def is_there(match: Match) -> bool:
        assert isinstance(match.place, Url) and match.date
        try:
            with reading(match.place.name):
                return kind_of(match.place, may_be_store=False) is not None
        except Denied:
            # To one who may not list it, S3 denies what it lacks, such as the day before its first.
            if pattern.overlaps(match.date):
                raise
            return False

    wanted = [Match(Url.parse(pattern.name_at(date)), date) for date in pattern.dates()]
    answers = in_parallel(is_there, wanted, Url.parse(pattern.text).most_requests)
    found = {match: None for match, answer in zip(wanted, answers, strict=True) if answer}
    until = wanted.index(list(found)[-1]) if found and not pattern.period.end else len(wanted)
    absent = (match for match in wanted[:until] if match not in found)
    lacking = [match.place.name for match in absent if match.date and pattern.overlaps(match.date)]
    if found and lacking:
        notice(f"the server lacks {counted(len(lacking), 'file')} of {shown(pattern.text)}: {listed(lacking, 4)}")
    return list(found)


def dated(name: str) -> list[Match]:
    pattern = DatePattern(name, asked_period())
    url = Url.parse(pattern.without_dates) if is_url(name) else None
    if url and not is_pattern(url) and (url.address.is_web or pattern.period.start):
        found = tried_dates(pattern)
    else:
        found = listed_dates(pattern)
    if not any(match.date and pattern.overlaps(match.date) for match in found):
        raise Error("there is no such file" + (" for any date of the period" if pattern.period else ""))
    return found


def matches(name: str) -> list[Match]:
    """Only a plain name or pattern on disk may have none, since it may be a table's."""
    if not is_url(name) and not has_date(name):
        return [Match(Path(found)) for found in local_matches(name)]
    with reading(shown(name)):
        return dated(name) if has_date(name) else [Match(url) for url in remote_matches(name)]

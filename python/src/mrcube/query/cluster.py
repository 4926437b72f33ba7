"""Runs the parts of a question on a Dask cluster. The workers read the files themselves, and send only figures back.

A part depends on nothing but the job, so Dask can give it to another worker if one is lost.
"""

import copyreg
import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _core
from ..errors import IS_COMMAND, NOTICE_HANDLER, Error, need, notice, option, set_to
from ..io.collection import Collection, Opener
from ..io.meaning import Notes
from ..io.readers import Readers
from ..io.slices import Doubts
from .parts import Part, parts_of
from .results import Block, Blocks, Places, Settings
from .sources import FileSource, expect

CONNECT_SECONDS = 10
# A cluster that has no workers yet may be about to start some.
LEAST_THREADS = 2
FIGURES_IN_BLOCK = 1 << 16

# Their texts hold all their bits.
for kind in (_core.Grid, _core.Region):
    copyreg.pickle(kind, lambda value: (type(value), (str(value),)))


@dataclass(frozen=True)
class PackedSource:
    """All that is known of some files, with none of them open."""

    collection: Collection
    notes: Notes
    description: tuple[Any, ...]

    @staticmethod
    def of(source: FileSource) -> "PackedSource":
        collection, opener = source.collection, source.collection.opener
        groups = [
            [replace(file, chunking=file.chunking.bare(), read=None) for file in own] for own in collection.groups
        ]
        closed = replace(collection, opener=Opener(opener.choice, opener.step), groups=groups)
        return PackedSource(closed, source.notes, source.description)

    def opened(self, doubts: Doubts, readers: Readers) -> FileSource:
        source = FileSource(self.collection, self.notes, doubts, readers)
        source.description = self.description
        return source


@dataclass(frozen=True)
class Job:
    formula: str
    # For each input, how many sources it has.
    counts: list[int]
    # For each source.
    places: Sequence[Places]
    settings: Settings
    memory: int

    def query(self, sources: Sequence[FileSource], part: Part) -> _core.Query:
        ends = np.cumsum(self.counts).tolist()
        of_inputs = [sources[end - count : end] for count, end in zip(self.counts, ends, strict=True)]
        cut = {id(places): part.of(places) for places in self.places}
        places = [cut[id(places)] for places in self.places]
        query = _core.Query(_core.Formula(self.formula), of_inputs, places, self.settings, self.memory, 1)
        if part.during:
            query.restrict(*part.during)
        return query


@dataclass(frozen=True)
class Parcel:
    """A job and its sources. Dask would print them in its log, and they may hold credentials."""

    contents: bytes = field(repr=False)
    version: str
    is_command: bool

    def delivered(self) -> "Parcel":
        return self


@dataclass
class Outcome:
    blocks: list[Block] = field(default_factory=list)
    emptied: list[int] = field(default_factory=list)
    doubts: Doubts = field(default_factory=Doubts)
    notices: list[str] = field(default_factory=list)
    # The message of an error.
    refusal: str | None = None


def work_on(parcel: Parcel, part: Part) -> Outcome:
    """It runs on a worker, and takes one core of that."""
    if parcel.version != _core.VERSION:
        return Outcome(refusal=f"a worker has mrcube {_core.VERSION}, but this is {parcel.version}; install the same")
    outcome, (job, packed) = Outcome(), pickle.loads(parcel.contents)
    try:
        with ExitStack() as opened:
            opened.enter_context(set_to(IS_COMMAND, parcel.is_command))
            opened.enter_context(set_to(NOTICE_HANDLER, outcome.notices.append))
            readers = opened.enter_context(closing(Readers(has_one_core=True)))
            sources = [opened.enter_context(closing(source.opened(outcome.doubts, readers))) for source in packed]
            query = job.query(sources, part)
            expect(sources, query)
            outcome.blocks = [Block(*found) for found in iter(query.next_block, None) if len(found[0])]
            outcome.emptied = query.emptied()
    except Error as error:
        return Outcome(refusal=f"on a worker: {error}")
    return outcome


@contextmanager
def client_of(scheduler: Any) -> Iterator[Any]:
    distributed = need("distributed", "dask", option("scheduler"))
    if isinstance(scheduler, distributed.Client):
        yield scheduler
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise Error(f"{option('scheduler')} takes an address such as tcp://host:8786, or a distributed.Client")
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Error(f"there is no Dask scheduler at {scheduler}: {error}") from error
    with client:
        yield client


def outcomes_of(
    client: Any, job: Job, sources: Sequence[FileSource], parts: Sequence[Part]
) -> Generator[Outcome, None, None]:
    """In the order of the parts."""
    try:
        contents = need("cloudpickle", "dask", option("scheduler")).dumps((job, list(map(PackedSource.of, sources))))
    except (TypeError, pickle.PicklingError) as error:
        raise Error(f"the inputs cannot be sent to a worker ({error}); name their files instead") from error
    # As the result of a task, it can be made again if the workers that hold it are lost.
    parcel = client.submit(Parcel.delivered, Parcel(contents, _core.VERSION, IS_COMMAND.get()), pure=False)
    futures = [client.submit(work_on, parcel, part, pure=False, priority=-place) for place, part in enumerate(parts)]
    try:
        while futures:
            try:
                outcome: Outcome = futures.pop(0).result()
            except Exception as error:
                raise Error(f"the cluster has failed: {type(error).__name__}: {error}") from error
            if outcome.refusal:
                raise Error(outcome.refusal)
            yield outcome
    finally:
        for future in (*futures, parcel):
            future.release()


def side_by_side(parts: Sequence[Part], outcomes: Sequence[Outcome], results: int) -> Iterator[Block]:
    """The figures of all the places, from those of groups of them."""
    if not (blocks := outcomes[0].blocks):
        return
    stamps, keys = np.concatenate([block.stamps for block in blocks]), np.concatenate([block.keys for block in blocks])
    groups = [part.places or [] for part in parts]
    each = [
        np.concatenate([block.figures for block in outcome.blocks]).reshape(len(stamps), results, len(places), -1)
        for places, outcome in zip(groups, outcomes, strict=True)
    ]
    figures = np.empty((len(stamps), results, sum(map(len, groups)), each[0].shape[-1]))
    for places, of_group in zip(groups, each, strict=True):
        figures[:, :, places] = of_group
    at_once = max(FIGURES_IN_BLOCK // figures[0].size, 1)
    for some in (slice(first, first + at_once) for first in range(0, len(stamps), at_once)):
        yield Block(stamps[some], keys[some], figures[some].ravel())


def blocks_from(
    scheduler: Any, job: Job, sources: Sequence[FileSource], whole: _core.Query, progress: Callable[[int, int], None]
) -> Blocks:
    """`whole` is the query of the job. It is not run, but hears what the parts have left empty."""

    def bytes_read(part: Part) -> int:
        query = whole if part.places is None else job.query(sources, part)
        query.restrict(*(part.during or (np.iinfo(np.int64).min, np.iinfo(np.int64).max)))
        expect(sources, query, has_estimates=True)
        return sum(source.cost().decoded_bytes for source in sources)

    with client_of(scheduler) as client:
        threads = sum(client.nthreads().values()) or LEAST_THREADS
        parts = parts_of(whole.stamps(), job.places[0], sources[0].collection.grid, threads, bytes_read)
        of_groups = []
        with closing(outcomes_of(client, job, sources, parts)) as outcomes:
            for done, (part, outcome) in enumerate(zip(parts, outcomes, strict=True), 1):
                whole.add_emptied(outcome.emptied)
                for message in outcome.notices:
                    notice(message)
                for name, count in outcome.doubts.out_of_range.items():
                    sources[0].scanner.doubts.count(name, count)
                progress(done, len(parts))
                if part.places is None:
                    yield from outcome.blocks
                else:
                    of_groups.append(outcome)
    if of_groups:
        yield from side_by_side(parts, of_groups, len(_core.Formula(job.formula).results()))

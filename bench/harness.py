"""Times contenders in turn, checks that they agree, and collects the figures."""

import math
import statistics
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psycopg

from .data import Database

Contender = Callable[[], Sequence[Any]]

# Each rival gets its best shot: room to hash in memory, and no time spent compiling.
SETTINGS = "-c max_parallel_workers_per_gather=0 -c work_mem=256MB -c jit=off"


def connect(dbname: str | None = None) -> Database:
    return psycopg.connect(dbname=dbname, autocommit=True, prepare_threshold=None, options=SETTINGS)


def means(answers: str) -> str:
    """Boils a query's column `avg` down to one row, on which contenders must agree."""
    return f"SELECT count(avg), sum(avg) FROM ({answers}) AS answers"


def joined(outer: str, inner: str, region: str = "region") -> str:
    """A lateral subquery that cannot be flattened fixes which table is the outer one."""
    return f"SELECT avg FROM {outer}, LATERAL (SELECT region_avg(cube, {region}) AS avg FROM {inner} OFFSET 0) AS i"


def progress(message: str) -> None:
    print(f"  {message}", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Figure:
    """Every ratio is the other side's cost divided by mrcube's, so more is better.

    A target is the least that will do.
    """

    work: str
    detail: str
    ratio: float
    target: float | None = None
    is_speedup: bool = False


def megabytes(size: float) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 1e8 else f"{size / 1e6:.3g} MB"


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1000:,.0f} ms" if seconds >= 0.1 else f"{seconds * 1000:.3g} ms"


@dataclass
class Bench:
    db: Database
    folder: Path
    figures: list[Figure] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    loaded: set[Callable[[Database, Path], None]] = field(default_factory=set)

    def load(self, loader: Callable[[Database, Path], None]) -> None:
        if loader not in self.loaded:
            progress(loader.__name__.replace("load_", "loading "))
            loader(self.db, self.folder)
            self.loaded.add(loader)

    def row(self, query: str) -> tuple[Any, ...]:
        return self.db.execute(query).fetchall()[0]

    def sql(self, query: str) -> Contender:
        return lambda: self.row(query)

    def size(self, table: str) -> int:
        return int(self.row(f"SELECT pg_total_relation_size('{table}')")[0])

    def race(self, contenders: dict[str, Contender], tolerance: float | None, rounds: int = 5) -> dict[str, float]:
        """The median seconds of each, after a warm-up whose answers must agree within `tolerance`, if one is given."""
        progress("timing " + "; ".join(contenders))
        answers = {name: run() for name, run in contenders.items()}
        expected = next(iter(answers.values()))
        for answer in answers.values() if tolerance is not None else ():
            if not all(math.isclose(a, b, rel_tol=tolerance or 0) for a, b in zip(answer, expected, strict=True)):
                raise SystemExit(f"the answers disagree: {answers}")
        times: dict[str, list[float]] = {name: [] for name in contenders}
        # Taking turns spreads any drift in the machine's speed over all of them.
        for _ in range(rounds):
            for name, run in contenders.items():
                deadline = time.perf_counter() + 0.2
                while (start := time.perf_counter()) < deadline:
                    run()
                    times[name].append(time.perf_counter() - start)
        return {name: statistics.median(samples) for name, samples in times.items()}

    def speedup(self, work: str, own: float, rival_name: str, rival: float, at_least: float | None = None) -> None:
        detail = f"{milliseconds(own)} against {milliseconds(rival)}"
        self.figures.append(Figure(f"{work}, against {rival_name}", detail, rival / own, at_least, is_speedup=True))

    def cost(
        self,
        work: str,
        own: float,
        base: float,
        at_most: float | None = None,
        show: Callable[[float], str] = milliseconds,
    ) -> None:
        """`own` may be `at_most` times `base`."""
        self.figures.append(Figure(work, f"{show(own)} against {show(base)}", base / own, at_most and 1 / at_most))

    def growth(
        self,
        work: str,
        large: float,
        small: float,
        at_most: float | None = None,
        factor: int = 10,
        show: Callable[[float], str] = milliseconds,
    ) -> None:
        """Sets one large job against `factor` small ones. It may cost `at_most` times as much as one of those."""
        detail = f"{show(large)} against {factor} × {show(small)}"
        self.figures.append(Figure(work, detail, factor * small / large, at_most and factor / at_most))

    def space(self, work: str, own: float, base: float, at_most: float | None = None) -> None:
        self.cost(work, own, base, at_most, megabytes)

    def bytes_a_value(self, work: str, own: float, base: float, at_most: float | None = None) -> None:
        self.cost(work, own, base, at_most, lambda each: f"{each:.2f} bytes a value")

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


def progress(message: str) -> None:
    print(f"  {message}", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Figure:
    work: str
    detail: str
    ratio: float
    at_least: float | None = None
    at_most: float | None = None

    def verdict(self) -> str:
        if self.at_least is not None:
            return f"at least {self.at_least:g}: {'met' if self.ratio >= self.at_least else 'MISSED'}"
        if self.at_most is not None:
            return f"at most {self.at_most:g}: {'met' if self.ratio <= self.at_most else 'MISSED'}"
        return "none"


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
        self.figures.append(Figure(f"{work}, against {rival_name}", detail, rival / own, at_least=at_least))

    def slowdown(self, work: str, own: float, base: float, at_most: float | None = None) -> None:
        detail = f"{milliseconds(own)} against {milliseconds(base)}"
        self.figures.append(Figure(work, detail, own / base, at_most=at_most))

    def bytes_ratio(self, work: str, own: float, base: float, at_most: float | None = None) -> None:
        self.figures.append(
            Figure(work, f"{own / 1e6:.3g} MB against {base / 1e6:.3g} MB", own / base, at_most=at_most)
        )

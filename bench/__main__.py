"""Runs the sections named on the command line, or all of them."""

import os
import sys
from pathlib import Path

from . import (
    archives,
    cancels,
    cold,
    decade,
    dense,
    earlier,
    ensembles,
    era5,
    failures,
    files,
    formulas,
    generated,
    growth,
    indices,
    layouts,
    loading,
    questions,
    radar,
    rain,
    report,
    series,
    snapshots,
    stations,
    stores,
)
from .harness import Bench, connect, progress

OF_FIELDS = (radar, era5, snapshots, questions, series, files, decade)
OF_FORMULAS = (formulas, indices, stores, archives, loading, rain, stations)
OF_LIMITS = (dense, failures, growth, layouts, ensembles, cancels, cold, earlier)
SECTIONS = {module.__name__.removeprefix("bench."): module.run for module in (*OF_FIELDS, *OF_FORMULAS, *OF_LIMITS)}


def data_folder() -> Path:
    folder = Path(os.environ.get("DATA") or "../shared/data")
    if os.environ.get("DATA") or folder.is_dir():
        return folder
    progress("no real data (set DATA=folder), so generating fields of the same sizes")
    generated.write_all(Path("target/bench/data"))
    return Path("target/bench/data")


def main(names: list[str]) -> None:
    if unknown := set(names) - set(SECTIONS):
        raise SystemExit(f"unknown section {unknown.pop()}: use any of {', '.join(SECTIONS)}")
    bench = Bench(connect(), data_folder())
    bench.db.execute("CREATE EXTENSION mrcube_postgis CASCADE")
    for name in names or SECTIONS:
        print(f"==> {name}", file=sys.stderr, flush=True)
        figures_before, tables_before = len(bench.figures), len(bench.tables)
        SECTIONS[name](bench)
        figures = bench.figures[figures_before:]
        print(
            f"## {name}",
            *([report.table(figures)] if figures else []),
            *bench.tables[tables_before:],
            sep="\n\n",
            end="\n\n",
            flush=True,
        )
    chart = Path("target/bench/chart.svg")
    chart.parent.mkdir(parents=True, exist_ok=True)
    chart.write_text(report.chart(bench.figures))
    print(f"The chart is in {chart}.")


main(sys.argv[1:])

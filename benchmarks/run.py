"""Run surveymill beside its peers and floors, and print a table: run.py [BENCHMARK ...] (default: all)."""

import argparse
import importlib.util
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import business_workload
import duckdb
import index_workload
import model_workload
import transactions_workload
from measure import Measured, agreement, median, medians, once
from survey_workload import WAVE, Shape, write

PEERS = Path(__file__).parent / "peers"
SURVEYMILL = [sys.executable, "-m", "surveymill"]
PEER_SECONDS = 400
TABLES = Shape(1_000_000)
BOOTSTRAP = Shape(
    200_000, "mean", "region", calibration="raking", variance='method = "bootstrap"\nreplicates = 500'
)
JACKKNIFE = 'method = "jackknife"'

# What is measured, ours, what it is compared with, and the outcome.
Line = tuple[str, Measured, str, str]


def estimate(spec: Path, wave: str = WAVE) -> list[object]:
    return [*SURVEYMILL, "estimate", spec, "--wave", wave, "--format", "csv"]


def peer(script: str, *arguments: object) -> list[object]:
    return ["Rscript" if script.endswith(".R") else sys.executable, PEERS / script, *arguments]


def times(ours: Measured, other: Measured) -> str:
    return f"{ours.seconds / other.seconds:.2f} ×"


def faster(ours: Measured, other: Measured) -> str:
    return f"{'over ' * (other.output is None)}{other.seconds / ours.seconds:.1f} × faster"


def tables(folder: Path) -> Iterator[Line]:
    spec, larger = write(folder, TABLES), write(folder / "larger", replace(TABLES, rows=10_000_000))
    ours, floor = medians(estimate(spec), peer("floor.py", folder))
    yield "tables, 1M rows", ours, f"floor: {floor}", times(ours, floor)
    (large,) = medians(estimate(larger), repeats=3)
    yield "tables, 10M rows", large, "1M rows", times(large, ours)


def tables_peers(folder: Path) -> Iterator[Line]:
    """A peer runs once, for minutes, so our runs come on both sides of it."""
    preview = estimate(write(folder, replace(TABLES, rows=100_000)))
    duckdb.read_parquet(str(folder / f"{WAVE}.parquet")).write_csv(str(folder / f"{WAVE}.csv"))
    for name, command in (
        ("R survey", peer("r_survey.R", folder)),
        ("svy", peer("svy_package.py", "tables", folder)),
    ):
        before, other = [once(preview) for _ in range(5)], once(command, PEER_SECONDS)
        ours = median(before + [once(preview) for _ in range(5)])
        yield (
            "tables, 100,000 rows",
            ours,
            f"{name}: {other}",
            f"{faster(ours, other)}; {agreement(ours, other)}",
        )


def bootstrap(folder: Path) -> Iterator[Line]:
    ours, svy = medians(
        estimate(write(folder, BOOTSTRAP)), peer("svy_package.py", "bootstrap", folder), repeats=3
    )
    outcome = f"{faster(ours, svy)}, in {ours.peak_mib / svy.peak_mib:.0%} of the memory"
    yield (
        "bootstrap, 200,000 rows",
        ours,
        f"svy: {svy}",
        f"{outcome}; {agreement(ours, svy, same_draws=False)}",
    )


def logistic(folder: Path) -> Iterator[Line]:
    ours, svy = medians(estimate(model_workload.write(folder)), peer("svy_model.py", folder), repeats=3)
    yield "logistic, 1M rows", ours, f"svy: {svy}", f"{faster(ours, svy)}; {agreement(ours, svy)}"


def index(folder: Path) -> Iterator[Line]:
    wave, methods = index_workload.write(folder), ("taylor", "bootstrap")
    commands = [estimate(folder / f"{method}.toml", wave) for method in methods]
    floors = peer("index_floor.py", folder, "company, cell"), peer("index_floor.py", folder, "cell")
    floor, by_cell, *ours = medians(*floors, *commands)
    for method, measured in zip(methods, ours, strict=True):
        yield f"index, {method}", measured, f"floor: {floor}", times(measured, floor)
    yield "index, taylor", ours[0], f"sums by cell alone: {by_cell}", times(ours[0], by_cell)
    index_workload.write(folder, quoted=True)
    floor, quoted = medians(floors[0], commands[0])
    yield "index, taylor, ids in quotes", quoted, f"floor: {floor}", times(quoted, floor)


def transactions(folder: Path) -> Iterator[Line]:
    preview = estimate(transactions_workload.write(folder), transactions_workload.WAVES[-1])
    ours, floor = medians(preview, peer("transactions_floor.py", folder), repeats=3)
    yield "transactions, 50M rows", ours, f"floor: {floor}", times(ours, floor)


def business(folder: Path) -> Iterator[Line]:
    specs = business_workload.write(folder), folder / "yearly.toml"
    previews = (estimate(spec, business_workload.WAVES[-1]) for spec in specs)
    floor, *ours = medians(peer("business_floor.py", folder), *previews)
    for name, measured in zip(("monthly", "monthly and yearly"), ours, strict=True):
        yield f"business, {name} changes", measured, f"floor: {floor}", times(measured, floor)


def production(folder: Path) -> Iterator[Line]:
    spec = write(folder, TABLES)

    def both(turn: int) -> tuple[Measured, Measured]:
        run = [*SURVEYMILL, "run", spec, "--wave", WAVE, "--home", folder / f"home-{turn}"]
        return once(run), once(peer("bare_flow.py"), PREFECT_HOME=str(folder / "prefect"))

    _, *warm = map(both, range(4))  # The first turn creates Prefect's databases.
    ours, bare = map(median, zip(*warm, strict=True))
    yield "run, tables", ours, f"bare flow: {bare}", times(ours, bare)


def monthly(folder: Path) -> Iterator[Line]:
    """Each of the two months is released into a copy of a home that holds every month before it."""
    index_workload.write(folder)
    waves = sorted(path.stem for path in folder.glob("20*.csv"))
    spec, home, copy = folder / "taylor.toml", folder / "home", folder / "copy"
    for first, month in ((0, 12), (12, 35)):
        once(
            [*SURVEYMILL, "backfill", spec, "--from", waves[first], "--to", waves[month - 1], "--home", home]
        )
        shutil.copytree(home, folder / f"before-{month}")

    def release(month: int) -> Measured:
        shutil.rmtree(copy, ignore_errors=True)
        shutil.copytree(folder / f"before-{month}", copy)
        return once([*SURVEYMILL, "run", spec, "--wave", waves[month], "--home", copy])

    early, late = map(median, zip(*[(release(12), release(35)) for _ in range(5)], strict=True))
    yield "run, 36th month of the index", late, f"13th month: {early}", times(late, early)


def shapes(folder: Path) -> Iterator[Line]:
    """Shapes that PSU sums do not shrink. Twice the size must not take four times as long."""
    unclustered = replace(TABLES, clustered=False)
    cases = {
        "unclustered, Taylor": unclustered,
        "unclustered, jackknife, design weights": replace(unclustered, variance=JACKKNIFE, calibration=None),
        "unclustered, jackknife, recalibrated": replace(unclustered, variance=JACKKNIFE),
        "raking with numeric controls": replace(TABLES, calibration="raking", more_controls="income"),
        "2,000 controls": replace(TABLES, more_controls="district"),
        "50,000 domains": replace(TABLES, domains=50_000),
    }
    for name, shape in cases.items():
        domains = shape.domains // 2 if shape.domains > TABLES.domains else shape.domains
        half, whole = (
            once(estimate(write(folder, one)))
            for one in (replace(shape, rows=500_000, domains=domains), shape)
        )
        yield f"1M rows, {name}", whole, f"half the size: {half}", times(whole, half)


def spill(folder: Path) -> Iterator[Line]:
    ours = once(estimate(write(folder, replace(TABLES, rows=50_000_000))), SURVEYMILL_MEMORY_LIMIT="500MB")
    yield "tables, 50M rows, memory limit 500 MB", ours, "", "completes"


BENCHMARKS: dict[str, Callable[[Path], Iterator[Line]]] = {
    one.__name__: one
    for one in (
        tables,
        tables_peers,
        bootstrap,
        logistic,
        index,
        transactions,
        business,
        production,
        monthly,
        shapes,
        spill,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="BENCHMARK", help=", ".join(BENCHMARKS))
    names = parser.parse_args().names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(unknown)}")
    if {"tables_peers", "bootstrap", "logistic"} & set(names) and not importlib.util.find_spec("svy"):
        parser.error('svy is not installed: pip install ".[bench]"')
    if "tables_peers" in names and not shutil.which("Rscript"):
        parser.error("R survey is not installed: apt-get install r-cran-survey")
    print("| Workload | surveymill | Compared with | Outcome |\n|---|---|---|---|")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            for line in BENCHMARKS[name](Path(folder)):
                print("| " + " | ".join(map(str, line)) + " |", flush=True)


if __name__ == "__main__":
    main()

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
import supplied_workload
import suppression_workload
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
WITHHOLDING = "\n[publication]\nmin_companies = 3\n"
TINY = """survey = { name = "tiny" }
input = { waves = "tiny.csv" }
design = { weight = "w" }
estimate = [{ name = "y", statistic = "total", variable = "y" }]
"""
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


def supplied(folder: Path) -> Iterator[Line]:
    spec = supplied_workload.write(folder)
    ours, svy = medians(estimate(folder / "centred.toml"), peer("svy_supplied.py", folder))
    yield "supplied", ours, f"svy: {svy}", f"{faster(ours, svy)}; {agreement(ours, svy)}"
    ours, svy = medians(estimate(folder / "medians.toml"), peer("svy_supplied.py", folder, "medians"))
    yield "supplied, with medians", ours, f"svy: {svy}", faster(ours, svy)
    (large,) = medians(estimate(supplied_workload.write(spec.parent / "larger", 3_000_000)), repeats=3)
    yield "supplied, 3M rows", large, "", "completes"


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


def large_releases(folder: Path) -> Iterator[Line]:
    (folder / "tiny.csv").write_text("w,y\n" + "".join(f"10,{y}\n" for y in range(20)))
    (folder / "tiny.toml").write_text(TINY)
    specs = {
        "tiny": folder / "tiny.toml",
        "supplied": supplied_workload.write(folder / "supplied"),
        "suppression": suppression_workload.write(folder / "suppression"),
    }

    def release(name: str, turn: int) -> Measured:
        run = [*SURVEYMILL, "run", specs[name], "--wave", WAVE, "--home", folder / f"{name}-{turn}"]
        return once(run, PREFECT_HOME=str(folder / "prefect"))

    release("tiny", -1)  # It creates Prefect's database.
    tiny, *large = map(
        median, zip(*[[release(name, turn) for name in specs] for turn in range(3)], strict=True)
    )
    for name, ours in zip(list(specs)[1:], large, strict=True):
        yield f"run, {name}", ours, f"a tiny survey: {tiny}", times(ours, tiny)


def search(folder: Path) -> Iterator[Line]:
    """The search for cover alone, which the script times."""
    specs = (
        suppression_workload.write(folder),
        suppression_workload.write(folder / "larger", 660_000, 260, 60),
    )

    def timed(spec: Path) -> Measured:
        whole = once([sys.executable, PEERS.parent / "suppression_search.py", spec])
        return replace(whole, seconds=float(str(whole.output).split()[0]))

    small, large = map(median, zip(*[map(timed, specs) for _ in range(3)], strict=True))
    few, many = (f"{int(str(one.output).split()[2]):,} cells" for one in (small, large))
    yield f"the search, {many}", large, f"{few}: {small}", times(large, small)


def twenty_years(folder: Path) -> Iterator[Line]:
    """Each month is released into a copy of a home that holds only the release before it."""
    index_workload.write(folder, months=241)
    waves, plain = sorted(path.stem for path in folder.glob("20*.csv")), folder / "taylor.toml"
    (folder / "withheld.toml").write_text(plain.read_text() + WITHHOLDING)

    def release(spec: Path, month: int, home: Path) -> Measured:
        return once([*SURVEYMILL, "run", spec, "--wave", waves[month], "--home", home])

    def next_release(spec: Path, month: int) -> Measured:
        shutil.rmtree(folder / "copy", ignore_errors=True)
        return release(spec, month, shutil.copytree(folder / f"{spec.stem}-{month}", folder / "copy"))

    for name, spec in (("", plain), (", with withholding", folder / "withheld.toml")):
        for month in (24, 240):
            release(spec, month - 1, folder / f"{spec.stem}-{month}")
        turns = [(next_release(spec, 24), next_release(spec, 240)) for _ in range(3)]
        early, late = map(median, zip(*turns, strict=True))
        outcome = f"{times(late, early)} the time, {late.peak_mib / early.peak_mib:.2f} × the memory"
        yield f"run, month 240 of the index{name}", late, f"month 24: {early}", outcome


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
    ours = once(estimate(write(folder, replace(TABLES, rows=100_000_000))), SURVEYMILL_MEMORY_LIMIT="1GB")
    yield "tables, 100M rows, memory limit 1 GB", ours, "", "completes"


BENCHMARKS: dict[str, Callable[[Path], Iterator[Line]]] = {
    one.__name__: one
    for one in (
        tables,
        tables_peers,
        bootstrap,
        supplied,
        logistic,
        index,
        transactions,
        business,
        production,
        large_releases,
        search,
        twenty_years,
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
    if {"tables_peers", "bootstrap", "supplied", "logistic"} & set(names) and not importlib.util.find_spec(
        "svy"
    ):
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

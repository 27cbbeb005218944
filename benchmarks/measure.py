"""Time whole processes, and compare the figures that they print."""

import csv
import os
import statistics
import subprocess
import tempfile
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Measured:
    seconds: float
    peak_mib: float
    output: str | None  # None if it ran out of time

    def __str__(self) -> str:
        if self.output is None:
            return f"not done in {self.seconds:.0f} s"
        return f"{self.seconds:.2f} s, {self.peak_mib:,.0f} MiB"


def once(command: Sequence[object], limit: float = 1800, **environment: str) -> Measured:
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as messages:
        start = time.perf_counter()
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=messages, env=os.environ | environment
        )
        timer = threading.Timer(limit, process.kill)
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        timer.cancel()
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        messages.seek(0)
        if process.returncode and seconds < limit:
            raise SystemExit(f"{' '.join(map(str, command))} failed:\n{messages.read()[-2000:]}")
        return Measured(seconds, usage.ru_maxrss / 1024, None if process.returncode else output.read())


def median(runs: Sequence[Measured]) -> Measured:
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def medians(*commands: Sequence[object], repeats: int = 5) -> list[Measured]:
    """Run the commands in turn, so that a slow spell of the machine falls on all of them alike."""
    rounds = [[once(command) for command in commands] for _ in range(repeats)]
    return [median(runs) for runs in zip(*rounds, strict=True)]


def agreement(ours: Measured, peer: Measured, same_draws: bool = True) -> str:
    """Stop unless the figures agree. Bootstraps draw differently, so their errors agree only on average."""
    if ours.output is None or peer.output is None:
        return "no figures to compare"
    mine, theirs = (
        {(r["name"], r["domain"], r.get("term", "")): r for r in csv.DictReader(o.splitlines())}
        for o in (ours.output, peer.output)
    )
    if mine.keys() != theirs.keys():
        raise SystemExit("The peer's table has other cells than ours.")
    ratios = {
        name: [float(mine[key][name]) / float(theirs[key][name]) for key in mine]
        for name in ("estimate", "se")
    }
    estimates = max(abs(ratio - 1) for ratio in ratios["estimate"])
    errors = (
        max(abs(ratio - 1) for ratio in ratios["se"])
        if same_draws
        else abs(statistics.fmean(ratios["se"]) - 1)
    )
    verdict = f"estimates agree to {estimates:.0e}, {'' if same_draws else 'mean '}se to {errors:.0e}"
    if estimates > 1e-6 or errors > (1e-6 if same_draws else 0.02):
        raise SystemExit(f"The figures differ: {verdict}.")
    return verdict

"""Measures the decomposed method against the central one, on seeded markets and on public ones.

Usage: python3 scripts/bench_markets.py TIELINE [FOLDER] [--only ROW ...] [--seeds N] [--reference-seconds S]

FOLDER holds the cases that are named below and RTS-GMLC, at any depth. A row whose input is missing says so.
It fails if a result does not verify, a bound passes a cost, or a convex market is not cleared exactly.
"""

import argparse
import csv
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import markets

Summary = dict[str, Any]
Rows = Iterator[tuple[str, str]]
METHODS = ["decomposed", "central"]
PLAIN = "central-plain"
# Bounds and costs of two runs compare only without a look-ahead, and the known optima are under the paper's security.
RULES = ("--look-ahead-hours", 0, "--security", "paper")
# The optimum of each, or None if it has no schedule.
FEW_UNITS = {
    "wrong-price": 76_800,
    "stalled-within-gap": 62_400,
    "stalled-49-percent": 113_859,
    "idle-lossy-link": 12_000,
    "startup-limit-below-min": 36_000,
    "central-slow": 739_778,
    "infeasible-says-raise-time-limit": None,
    "infeasible-no-cause": None,
}


@dataclass(frozen=True)
class Bench:
    tieline: Path
    folder: Path | None
    scratch: Path
    seeds: int
    reference_seconds: float

    def run(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        return subprocess.run([self.tieline, *map(str, arguments)], capture_output=True, text=True, check=False)

    def find(self, name: str) -> Path | None:
        return next((path for path in sorted(self.folder.rglob(name)) if path.is_dir()), None) if self.folder else None

    def out(self, case: Path, method: str) -> Path:
        return self.scratch / f"{case.name}-{method}"

    def clear(self, case: Path, method: str, seconds: float, *flags: object) -> Summary | None:
        """A verified result, or None if there is no schedule."""
        out = self.out(case, method)
        done = self.run("clear", case, "--out", out, "--method", method, "--time-limit", seconds, *RULES, *flags)
        if done.returncode == 1:
            return None
        checked = done if done.returncode else self.run("verify", case, out)
        require(checked.returncode == 0, f"{case.name}, {method}:\n{checked.stdout}{checked.stderr}")
        summary: Summary = json.loads((out / "summary.json").read_text())
        return summary

    def contest(self, case: Path, seconds: float, contestants: list[str], *flags: object) -> dict[str, Summary]:
        only = [part for name in contestants for part in ("--only", name)]
        done = self.run(
            "bench", case, "--out", self.out(case, "bench"), "--time-limit", seconds, "--json", *only, *RULES, *flags
        )
        require(done.returncode == 0, f"{case.name}:\n{done.stderr}")
        return {entry["contestant"]: entry for entry in json.loads(done.stdout)["entries"]}

    def plain(self, case: Path, seconds: float, *flags: object) -> Summary:
        """Its schedules are not simulated, so they check no bound."""
        return self.contest(case, seconds, [PLAIN], *flags)[PLAIN]

    def seeded(self, kind: str, count: int) -> Iterator[Path]:
        for seed in range(count):
            markets.write(kind, seed, case := self.scratch / f"{kind}-{seed}")
            yield case

    def prices(self, case: Path, method: str) -> list[float]:
        files = sorted(self.out(case, method).glob("areas/*/prices.csv"))
        return [float(row["price"]) for file in files for row in csv.DictReader(file.read_text().splitlines())]


def require(holds: bool, message: str) -> None:
    if not holds:
        sys.exit(message)


def excess(cost: float, reference: float) -> float:
    return (cost - reference) / max(1, abs(reference))


def require_valid_bounds(case: Path, results: list[Summary]) -> None:
    least = min(one["total_cost"] for one in results)
    bounds = [one["lower_bound"] for one in results if one["lower_bound"] is not None]
    require(all(excess(bound, least) <= 1e-6 for bound in bounds), f"{case.name}: a bound is above a cost")


def convex(bench: Bench) -> Rows:
    """A market in which a lossy link meets a negative price is not convex, and is left out."""
    excesses, rounds, differing, compared = [], [], 0, 0
    for case in [*bench.seeded("convex", min(bench.seeds, 28)), *filter(None, [bench.find("forty-areas")])]:
        central = bench.clear(case, "central", 120, "--gap", 1e-7)
        if central is None or (
            min(bench.prices(case, "central")) < 0 and '"loss"' in (case / "market.toml").read_text()
        ):
            continue
        ours = bench.clear(case, "decomposed", 120, "--gap", 1e-5)
        if ours is None:
            sys.exit(f"{case.name}: only the central method has a schedule")
        require_valid_bounds(case, [ours, central])
        excesses.append(excess(ours["total_cost"], central["total_cost"]))
        rounds.append(ours["days"][0]["traffic"]["rounds"])
        require(excesses[-1] <= 1e-5 and ours["days"][0]["exact_prices"], f"{case.name} is not cleared exactly")
        pairs = list(zip(*(bench.prices(case, method) for method in METHODS), strict=True))
        differing += sum(abs(a - b) > 1e-5 + 1e-4 * abs(b) for a, b in pairs)
        compared += len(pairs)
    found = f"at most {max(excesses):+.1e} from the central cost, in at most {max(rounds)} rounds"
    yield (
        f"{len(rounds)} convex markets",
        f"{found}; all prices verify, and {1 - differing / compared:.1%} are the central ones",
    )


def few_units(bench: Bench) -> Rows:
    for name, optimum in FEW_UNITS.items():
        if case := bench.find(name):
            shown = [f"{method} {verdict(bench.clear(case, method, 5), optimum)}" for method in METHODS]
            if optimum is not None:
                shown.append(ending(PLAIN, bench.plain(case, 5), optimum))
            yield f"`{name}`", "; ".join(shown)


def verdict(summary: Summary | None, optimum: float | None) -> str:
    if summary is None or optimum is None:
        return "finds no schedule" if summary is None else "finds a schedule where there is none"
    return f"{excess(summary['total_cost'], optimum):+.3%}, {summary['status']} in {summary['wall_seconds']:.1f} s"


def small(bench: Bench) -> Rows:
    """A market without a schedule by either method is left out. Each of the others gets a line on standard error."""
    excesses: list[float] = []
    gaps: dict[str, list[float]] = {name: [] for name in [*METHODS, PLAIN]}
    for case in bench.seeded("small", bench.seeds):
        results = [bench.clear(case, method, 10) for method in METHODS]
        if not any(results):
            continue
        require_valid_bounds(case, list(filter(None, results)))
        ours, central = (one["total_cost"] if one else math.inf for one in results)
        excesses.append(excess(ours, central) if central < math.inf else -math.inf)
        for reached_gaps, one in zip(gaps.values(), [*results, bench.plain(case, 10)], strict=True):
            reached_gaps.append(one["gap"] if one and one["gap"] is not None else math.inf)
        reached = ", ".join(f"{name} gap {gaps[name][-1]:.3%}" for name in gaps)
        print(f"{case.name}: {excesses[-1]:+.3%}, {reached}", file=sys.stderr, flush=True)
    dearer = f"{sum(one > 0.001 for one in excesses)} more than 0.1% dearer than central, at worst {max(excesses):+.2%}"
    cheaper = f"{sum(one < -0.001 for one in excesses)} as much cheaper"
    proven = ", ".join(f"{name} {sum(gap <= 0.01 for gap in gaps[name])}" for name in gaps)
    yield (
        f"{len(excesses)} small markets, 10 s",
        f"{dearer}; {cheaper}; proven within 1%: {proven}; no bound above a cost",
    )


def rts(bench: Bench) -> Rows:
    if source := bench.find("SourceData"):
        case = bench.scratch / "rts"
        flags = ("--asynchronous", "--assume-dynamics", "--accept-differences")
        bench.run("import", "rts-gmlc", source.parent, *flags, "--out", case)
        for month in ["01", "04", "07", "10"]:
            day = ("--day", f"2020-{month}-06", "--scheme", "bilateral")
            entries = bench.contest(case, bench.reference_seconds, METHODS, *day)
            entries[PLAIN] = bench.plain(case, 90, *day)
            best = min(entries[method]["cost"] for method in METHODS)
            shown = [f"{name} {percent(cost_after(entry, 90), best)}" for name, entry in entries.items()]
            yield f"RTS-GMLC, 2020-{month}-06, 90 s", f"{'; '.join(shown)}, from {best:,.0f}"


def cost_after(entry: Summary, seconds: float) -> float | None:
    costs: list[float] = [
        one["cost"] for one in entry["course"] if one["seconds"] <= seconds and one["cost"] is not None
    ]
    return min(costs, default=None)


def percent(cost: float | None, reference: float) -> str:
    return f"{excess(cost, reference):+.2%}" if cost is not None else "no schedule"


def ending(name: str, entry: Summary, best: float) -> str:
    gap = f"gap {entry['gap']:.2%}" if entry["gap"] is not None else "no gap"
    return f"{name} {percent(entry['cost'], best)}, {gap} after {entry['wall_seconds']:.1f} s"


def side_by_side(bench: Bench, case: Path, seconds: float, *flags: object) -> str:
    entries = bench.contest(case, seconds, [*METHODS, PLAIN], *flags)
    best = min(entry["cost"] for entry in entries.values() if entry["cost"] is not None)
    sent = f"{entries['decomposed']['traffic']['bytes'] / 1e6:.1f} MB sent"
    return "; ".join([*(ending(name, entry, best) for name, entry in entries.items()), sent])


def quarter_hour(bench: Bench) -> Rows:
    bench.run("example", "quarter-hour", case := bench.scratch / "quarter-hour")
    yield "`quarter-hour`, 60 s", side_by_side(bench, case, 60)


def large(bench: Bench) -> Rows:
    for name in ["eight-area", "europe"]:
        if case := bench.find(name):
            yield (
                f"`{name}`, to 0.2%",
                side_by_side(bench, case, bench.reference_seconds, "--gap", 0.002, "--scheme", "bilateral"),
            )


ROWS: dict[str, Callable[[Bench], Rows]] = {
    row.__name__.replace("_", "-"): row for row in [convex, few_units, small, rts, quarter_hour, large]
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tieline", type=Path)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--only", nargs="+", choices=list(ROWS), default=list(ROWS))
    parser.add_argument("--seeds", type=int, default=300, help="how many small markets there are")
    parser.add_argument("--reference-seconds", type=float, default=600, help="the time limit of the long runs")
    arguments = parser.parse_args()
    print("| Input | Result |\n|---|---|", flush=True)
    for name in arguments.only:
        with tempfile.TemporaryDirectory() as scratch:
            limits = (arguments.seeds, arguments.reference_seconds)
            shown = False
            for subject, result in ROWS[name](
                Bench(arguments.tieline.resolve(), arguments.folder, Path(scratch), *limits)
            ):
                print(f"| {subject} | {result} |", flush=True)
                shown = True
            if not shown:
                print(f"| {name} | not in the folder |", flush=True)


if __name__ == "__main__":
    main()

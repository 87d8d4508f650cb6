"""Clears a fixed set of cases at equal time, with all mechanisms of the search and without each of some in turn.

Usage: python3 scripts/bench_search.py TIELINE FOLDER [--only CASE ...] [--without MECHANISM ...] [--keep DIR]

FOLDER holds the public cases and instances, at any depth. Every schedule is verified.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import markets

PAPER = ("--security", "paper", "--scheme", "bilateral")
HEADER = ["Case", "Without", "Cost", "Proven gap", "Seconds"]


@dataclass(frozen=True)
class Case:
    gap: float
    time_limit: float
    flags: tuple[str, ...] = ()
    # How many seeded markets it stands for.
    seeds: int = 0


CASES = {
    "continent-summer": Case(0.005, 100, ("--day", "2026-08-09", "--set", "period_minutes=60")),
    "three-grids": Case(0.005, 50, PAPER),
    "nordic": Case(0.002, 60, ("--day", "2017-07-06", *PAPER)),
    "ireland-britain": Case(0.002, 30),
    "rts-gmlc": Case(0.002, 30, ("--day", "2020-07-06", *PAPER)),
    "quarter-hour": Case(0.001, 20, ("--security", "paper")),
    "ferc": Case(0.002, 30),
    "europe": Case(0.002, 30, PAPER),
    "three-area": Case(0.002, 20, PAPER),
    "small-markets": Case(0.001, 5, ("--security", "paper"), seeds=20),
}


@dataclass(frozen=True)
class Outcome:
    cost: float
    gap: float
    seconds: float


@dataclass(frozen=True)
class Bench:
    tieline: Path
    folder: Path
    scratch: Path

    def run(self, *arguments: object) -> subprocess.CompletedProcess[str]:
        return subprocess.run([self.tieline, *map(str, arguments)], capture_output=True, text=True, check=False)

    def find(self, name: str) -> Path:
        """The match that is least deep, since an area may have a case's name."""
        found = min(self.folder.rglob(name), key=lambda path: len(path.parts), default=None)
        return found or sys.exit(f"{name} is not in {self.folder}")

    def folders(self, name: str) -> list[Path]:
        """Writes or imports the case where it is not in the folder as it stands."""
        written = self.scratch / name
        if seeds := CASES[name].seeds:
            for seed in range(seeds):
                markets.write("small", seed, written / str(seed))
            return [written / str(seed) for seed in range(seeds)]
        if name == "quarter-hour":
            self.run("example", name, written)
        elif name == "rts-gmlc":
            flags = ("--asynchronous", "--assume-dynamics", "--accept-differences")
            self.run("import", name, self.find("SourceData").parent, *flags, "--out", written)
        elif name == "ferc":
            self.run("import", "pglib-uc", self.find("ferc-2015-07-01_hw.json"), "--out", written)
        else:
            return [self.find(name)]
        return [written]

    def clear(self, folder: Path, case: Case, without: str | None) -> Outcome | None:
        """None if there is no schedule. What the run has printed stays beside its results."""
        out = self.scratch / f"{folder.name}-without-{without or 'nothing'}"
        limits = ("--gap", case.gap, "--time-limit", case.time_limit, "--look-ahead-hours", 0)
        switches = ("--switch-off", without) if without else ()
        done = self.run("clear", folder, "--out", out, "--verbose", *limits, *case.flags, *switches)
        out.with_suffix(".log").write_text(done.stderr + done.stdout)
        if done.returncode == 1:
            return None
        checked = done if done.returncode else self.run("verify", folder, out)
        if checked.returncode:
            sys.exit(f"{folder}:\n{checked.stdout}{checked.stderr}")
        summary = json.loads((out / "summary.json").read_text())
        gap = summary["gap"] if summary["gap"] is not None else float("inf")
        return Outcome(summary["total_cost"], gap, summary["wall_seconds"])


def cells(outcomes: list[Outcome]) -> list[str]:
    """Several markets count by the geometric mean of their costs, their mean gap and the sum of their seconds."""
    if not outcomes:
        return ["no schedule", "", ""]
    cost = statistics.geometric_mean(abs(one.cost) for one in outcomes)
    gap = statistics.mean(one.gap for one in outcomes)
    return [f"{cost:,.0f}", f"{gap:.3%}", f"{sum(one.seconds for one in outcomes):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tieline", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument(
        "--without", nargs="+", default=[""], help="one run for each; commas join several, and '' is none"
    )
    parser.add_argument("--keep", type=Path, help="a folder for the results and the logs")
    arguments = parser.parse_args()
    print(f"| {' | '.join(HEADER)} |\n|---|---|--:|--:|--:|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.tieline.resolve(), arguments.folder, arguments.keep or Path(scratch))
        bench.scratch.mkdir(parents=True, exist_ok=True)
        for name in arguments.only:
            folders = bench.folders(name)
            for without in arguments.without:
                outcomes = [bench.clear(folder, CASES[name], without) for folder in folders]
                row = [f"`{name}`", without, *cells([one for one in outcomes if one])]
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

"""Times the clearing of public grids and fleets, beside plain HiGHS and beside a copper plate.

Usage: python3 scripts/bench_grids.py TIELINE FOLDER [--only NAME ...] [--plain-factor N]

FOLDER holds the instances of UnitCommitment.jl and pglib-uc under their published names, at any depth.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Entry = dict[str, Any]


@dataclass(frozen=True)
class Instance:
    name: str
    format: str
    published_cost: float
    tolerance: float
    time_limit: float

    @property
    def target(self) -> float:
        return self.published_cost * (1 + self.tolerance)

    def find(self, folder: Path) -> Path | None:
        stem = f"{self.name}-2017-02-01" if self.format == "unit-commitment-jl" else self.name
        return next((path for ending in ("json.gz", "json") for path in sorted(folder.rglob(f"{stem}.{ending}"))), None)


# The costs are those of the benchmark tables of UnitCommitment.jl.
INSTANCES = [
    Instance("case1354pegase", "unit-commitment-jl", 19_112_530, 0.001, 60),
    Instance("case1888rte", "unit-commitment-jl", 26_398_413, 0.0015, 200),
    Instance("case3375wp", "unit-commitment-jl", 17_616_646, 0.005, 600),
    Instance("case6468rte", "unit-commitment-jl", 66_465_556, 0.01, 1200),
    Instance("ferc-2015-07-01_hw", "pglib-uc", 55_070_334, 0.002, 300),
    Instance("rts_gmlc-2020-01-27", "pglib-uc", 1_227_312, 0.005, 120),
]
HEADER = [
    "Instance",
    "First schedule",
    "Within target",
    "Files to verified",
    "Against published",
    "MB",
    "Plain HiGHS",
    "Times sooner",
    "Copper plate",
    "N-1 over that",
]


def run(*command: object) -> tuple[str, float]:
    """Returns the command's output and its seconds."""
    began = time.monotonic()
    done = subprocess.run([str(part) for part in command], capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{' '.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
    return done.stdout, time.monotonic() - began


def contest(
    tieline: Path, case: Path, out: Path, contestant: str, seconds: float, *flags: object
) -> tuple[Entry, float]:
    output, taken = run(
        tieline, "bench", case, "--out", out, "--only", contestant, "--time-limit", seconds, "--json", *flags
    )
    entry: Entry = json.loads(output)["entries"][0]
    return entry, taken


def seconds_to(entry: Entry, cost: float) -> float | None:
    reached = (point["seconds"] for point in entry["course"] if point["cost"] is not None and point["cost"] <= cost)
    return next(reached, None)


def shown(seconds: float | None, limit: float) -> str:
    return f"{seconds:.1f}" if seconds is not None else f"> {limit:.0f}"


def on_copper_plate(tieline: Path, instance: Instance, case: Path, seconds: float) -> float | None:
    """The seconds to within the same tolerance of the best cost that the plate reaches in `seconds`."""
    plate = case.with_name("plate")
    shutil.copytree(case, plate, ignore=shutil.ignore_patterns("lines.csv", "contingencies.csv"))
    entry, _ = contest(
        tieline, plate, case.with_name("plate-out"), "decomposed", seconds, "--gap", instance.tolerance / 2
    )
    return seconds_to(entry, entry["cost"] * (1 + instance.tolerance)) if entry["cost"] else None


def measure(tieline: Path, instance: Instance, source: Path, scratch: Path, plain_factor: float) -> list[str]:
    case, out, until = scratch / "case", scratch / "out", ("--gap", 0, "--until-cost", instance.target)
    _, importing = run(tieline, "import", instance.format, source, "--out", case, "--accept-differences")
    ours, clearing = contest(tieline, case, out, "decomposed", instance.time_limit, *until)
    if ours["cost"] is None:
        return [instance.name, shown(None, instance.time_limit)] + ["-"] * (len(HEADER) - 2)
    _, verifying = run(tieline, "verify", case, out / "decomposed")
    reached = seconds_to(ours, instance.target)
    row = [
        instance.name,
        f"{ours['seconds_to_first_schedule']:.1f}",
        shown(reached, instance.time_limit),
        f"{importing + clearing + verifying:.1f}",
        f"{ours['cost'] / instance.published_cost - 1:+.2%}",
        f"{ours['peak_memory_mb'] or 0:,.0f}",
    ]
    if reached is None:
        return row + ["-"] * (len(HEADER) - len(row))
    limit = plain_factor * reached
    plain = seconds_to(contest(tieline, case, scratch / "plain", "central-plain", limit, *until)[0], instance.target)
    row += [shown(plain, limit), f"{plain / reached:.1f}" if plain else f"> {plain_factor:g}"]
    has_grid = (case / "areas" / "system" / "lines.csv").exists()
    plate = on_copper_plate(tieline, instance, case, max(reached, 10)) if has_grid else None
    return row + ([f"{plate:.1f}", f"{reached / plate:.1f}"] if plate else ["-", "-"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tieline", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=[one.name for one in INSTANCES])
    parser.add_argument("--plain-factor", type=float, default=10, help="plain HiGHS gets this many times our seconds")
    arguments = parser.parse_args()
    sources = [
        (one, one.find(arguments.folder)) for one in INSTANCES if not arguments.only or one.name in arguments.only
    ]
    if not any(source for _, source in sources):
        sys.exit(f"{arguments.folder} holds none of {', '.join(one.name for one, _ in sources)}")
    print(f"| {' | '.join(HEADER)} |\n|---|{'--:|' * (len(HEADER) - 1)}", flush=True)
    for instance, source in sources:
        row = [instance.name, "not in the folder"] + [""] * (len(HEADER) - 2)
        if source:
            with tempfile.TemporaryDirectory() as scratch:
                row = measure(arguments.tieline.resolve(), instance, source, Path(scratch), arguments.plain_factor)
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

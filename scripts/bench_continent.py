"""Clears a European day with an agent for each country, beside the central method and plain HiGHS.

Usage: python3 scripts/bench_continent.py TIELINE FOLDER [--only ROW ...] [--contestants NAME ...] [--time-limit S]

FOLDER holds the cases continent-summer, continent-winter and continent-nodal, at any depth. Every schedule is verified.
"""

import argparse
import csv
import json
import re
import shutil
import subprocess
import tempfile
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bench_grids import Entry, contest, run

CONTESTANTS = ["decomposed", "central", "central-plain"]
HEADER = [
    "Day",
    "Contestant",
    "Gap asked for",
    "Cost",
    "Proven gap",
    "First coupled schedule, s",
    "Its excess",
    "Proven after, s",
    "In all, s",
    "A machine each, s",
    "MB",
    "Prices",
]


@dataclass(frozen=True)
class Day:
    case: str
    day: str
    gap: float
    time_limit: float = 850
    hourly: bool = False
    # Whether each agent is a process of its own, under TLS and a deadline. Only the decomposed method runs so.
    separate: bool = False
    looks_ahead: bool = False

    @property
    def flags(self) -> list[object]:
        hours = ["--set", "period_minutes=60"] if self.hourly else []
        return ["--day", self.day, "--gap", self.gap, *hours, *([] if self.looks_ahead else ["--look-ahead-hours", 0])]


DAYS = {
    "summer-hours": Day("continent-summer", "2026-08-09", 0.015, time_limit=300, hourly=True),
    "summer": Day("continent-summer", "2026-08-09", 0.025),
    "summer-look-ahead": Day("continent-summer", "2026-08-09", 0.025, looks_ahead=True),
    "winter": Day("continent-winter", "2026-01-20", 0.005),
    "nodal-hours": Day("continent-nodal", "2026-01-20", 0.01, hourly=True),
    "summer-friday-hours": Day("continent-summer", "2026-08-07", 0.015, time_limit=300, hourly=True),
    "summer-tuesday-hours": Day("continent-summer", "2026-08-11", 0.015, time_limit=300, hourly=True),
    "winter-separate-hours": Day("continent-winter", "2026-01-22", 0.005, time_limit=300, hourly=True, separate=True),
}


@contextmanager
def agents(tieline: Path, case: Path, certs: Path, out: Path) -> Iterator[list[str]]:
    """Starts one for each area on loopback, and gives the flags that name them."""
    market = case / "market.toml"
    processes, flags = [], []
    try:
        for area in (entry["name"] for entry in tomllib.loads(market.read_text())["area"]):
            command = [tieline, "agent", case / "areas" / area, "--market", market, "--listen", "127.0.0.1:0"]
            command += ["--out", out, "--tls", certs / "agents" / area, "--quiet"]
            process = subprocess.Popen([str(part) for part in command], stdout=subprocess.PIPE, text=True)
            processes.append(process)
            greeting = process.stdout.readline() if process.stdout else ""
            flags += ["--agent", f"{area}={greeting.split()[-1]}"]
        yield flags
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def clear_separately(tieline: Path, case: Path, day: Day, out: Path) -> Entry:
    certs = out.with_name("certs")
    run(tieline, "certs", certs, "--market", case)
    with agents(tieline, case, certs, out) as named:
        deadline = (datetime.now(UTC) + timedelta(seconds=day.time_limit)).strftime("%Y-%m-%dT%H:%M:%SZ")
        limits = ["--deadline", deadline, "--time-limit", day.time_limit, "--tls", certs / "coordinator"]
        printed, seconds = run(
            tieline, "clear", case / "market.toml", "--out", out, "--json", *named, *limits, *day.flags
        )
    summary = json.loads(printed)
    if summary["decoupled"]:
        raise SystemExit(f"areas were decoupled: {summary['decoupled']}")
    traffic = summary["days"][0]["traffic"]
    return {"cost": summary["total_cost"], "gap": summary["gap"], "wall_seconds": seconds, "traffic": traffic}


def milestones(results: Path, day: Day, cost: float) -> list[str]:
    """When a schedule first traded and what it cost, and when the gap was proven."""
    rows = [row for row in csv.DictReader((results / "iterations.csv").read_text().splitlines()) if row["best_cost"]]
    is_central = json.loads((results / "summary.json").read_text())["method"] == "central"
    first = next((row for row in rows if is_central or row["phase"] == "simulate"), None)
    bounded = (row for row in rows if row["lower_bound"])
    proven = next(
        (row for row in bounded if float(row["lower_bound"]) >= (1 - day.gap) * float(row["best_cost"])), None
    )
    return [
        f"{float(first['seconds']):.0f}" if first else "none",
        f"{float(first['best_cost']) / cost - 1:+.2%}" if first else "",
        f"{float(proven['seconds']):.0f}" if proven else "never",
    ]


def measure(tieline: Path, case: Path, day: Day, contestant: str, scratch: Path) -> list[str]:
    results = scratch / contestant
    if day.separate:
        # Separate agents take no --set.
        case = shutil.copytree(case, scratch / "case")
        market = case / "market.toml"
        if day.hourly:
            market.write_text(re.sub(r"(?m)^period_minutes *=.*", "period_minutes = 60", market.read_text()))
        day = replace(day, hourly=False)
        entry = clear_separately(tieline, case, day, results)
    else:
        entry, _ = contest(tieline, case, scratch, contestant, day.time_limit, *day.flags)
    course, prices = [""] * 3, ""
    if (results / "summary.json").exists():
        run(tieline, "verify", case, results)
        course = milestones(results, day, entry["cost"])
        prices = (
            "exact" if json.loads((results / "summary.json").read_text())["days"][0]["exact_prices"] else "approximate"
        )
    return [
        f"{entry['cost']:,.0f}" if entry["cost"] is not None else "no schedule",
        f"{entry['gap']:.2%}" if entry["gap"] is not None else "",
        *course,
        f"{entry['wall_seconds']:.0f}",
        f"{entry['traffic']['slowest_agent_seconds']:.0f}" if entry["traffic"] else "",
        f"{entry['peak_memory_mb']:,.0f}" if entry.get("peak_memory_mb") else "",
        prices,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tieline", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(DAYS), default=list(DAYS))
    parser.add_argument("--contestants", nargs="+", choices=CONTESTANTS, default=CONTESTANTS)
    parser.add_argument("--time-limit", type=float, help="in place of each day's own")
    arguments = parser.parse_args()
    print(f"| {' | '.join(HEADER)} |\n|---|---|{'--:|' * (len(HEADER) - 3)}---|", flush=True)
    for name in arguments.only:
        day = replace(DAYS[name], time_limit=arguments.time_limit or DAYS[name].time_limit)
        case = next((path for path in sorted(arguments.folder.rglob(day.case)) if path.is_dir()), None)
        for contestant in (one for one in arguments.contestants if one == "decomposed" or not day.separate):
            with tempfile.TemporaryDirectory() as scratch:
                cells = measure(arguments.tieline.resolve(), case, day, contestant, Path(scratch)) if case else []
            row = [name, contestant, f"{day.gap:.1%}", *(cells or ["not in the folder"])]
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()

"""Tieline's answer to another tool's file."""

import csv
import json
import subprocess
from dataclasses import dataclass
from pathlib import Path

LOST_LOAD_COST = 1e6


class Mismatch(Exception):
    """A difference that nothing explains."""


@dataclass(frozen=True)
class Answer:
    cost: float
    bound: float
    sheds_load: bool
    prices: dict[str, list[float]]


def run(program: str, *arguments: object) -> str:
    ran = subprocess.run([program, "--quiet", *map(str, arguments)], capture_output=True, text=True, check=False)
    if ran.returncode != 0:
        raise Mismatch(f"{arguments[0]} ended with {ran.returncode}: {ran.stderr}{ran.stdout}")
    return ran.stdout


def answer(program: str, kind: str, source: Path, method: str, *flags: object) -> Answer:
    """Imports, clears to the optimum and verifies. The import must call the case equivalent."""
    case, out = source.with_name("case"), source.with_name(method)
    flags = ("--out", case, "--lost-load-cost", LOST_LOAD_COST, "--json", *flags)
    imported = json.loads(run(program, "import", kind, source, *flags))
    if not imported["equivalent"]:
        raise Mismatch(f"the import names differences: {imported['differences']}")
    run(program, "clear", case, "--out", out, "--method", method, "--gap", 1e-6, "--time-limit", 30)
    run(program, "verify", case, out)
    summary = json.loads((out / "summary.json").read_text())
    prices: dict[str, list[float]] = {}
    for file in out.glob("areas/*/prices.csv"):
        for row in csv.DictReader(file.read_text().splitlines()):
            prices.setdefault(row["bus"], []).append(float(row["price"]))
    return Answer(
        summary["total_cost"],
        summary["lower_bound"],
        any("sheds" in warning for warning in summary["warnings"]),
        prices,
    )


def require_cost(ours: Answer, theirs: float) -> None:
    if abs(ours.cost - theirs) > 0.05 + 1e-5 * abs(theirs):
        raise Mismatch(f"the cost is {ours.cost:,.2f} against {theirs:,.2f}")

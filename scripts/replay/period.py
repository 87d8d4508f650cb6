"""One cleared period, read from a case and its results without any of Tieline's code."""

import csv
import sys
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Row = dict[str, str]


def rows(path: Path, time: str | None = None) -> list[Row]:
    if not path.exists():
        return []
    with path.open(newline="") as file:
        return [row for row in csv.DictReader(file) if time is None or row["time"] == time]


def number(row: Row, column: str, default: float = 0.0) -> float:
    return float(row.get(column) or default)


@dataclass
class Unit:
    """One that is online."""

    data: Row
    output_mw: float
    responds: bool

    @property
    def max_mw(self) -> float:
        """A synchronous condenser's rating stands in for it."""
        return number(self.data, "max_mw") or number(self.data, "rating_mva")

    @property
    def kinetic_mws(self) -> float:
        return number(self.data, "inertia_s") * number(self.data, "rating_mva", self.max_mw)

    @property
    def droop(self) -> float:
        return number(self.data, "droop") / number(self.data, "gain", 1.0)

    @property
    def is_hydro(self) -> bool:
        return self.responds and number(self.data, "water_time_s") > 0


@dataclass
class Area:
    name: str
    frequency: dict[str, float]
    incident_mw: float
    units: list[Unit]
    # Each offer with the volume that was bought.
    fast_reserves: list[tuple[Row, float]]


@dataclass
class Period:
    time: str
    areas: list[Area]
    # Each link's entry in the market file, and its schedule.
    links: list[tuple[dict[str, Any], Row]]


def read_area(case: Path, results: Path, time: str) -> Area:
    data = {row["name"]: row for row in rows(case / "generators.csv")}
    online = [row for row in rows(results / "generators.csv", time) if row["online"] == "1"]
    units = [Unit(data[row["generator"]], number(row, "output_mw"), row["responding"] == "1") for row in online]
    inverters = rows(results / "storage.csv", time) + rows(results / "renewables.csv", time)
    frequency = tomllib.loads((case / "area.toml").read_text()).get("frequency")
    if frequency is None or any(row["responding"] == "1" for row in inverters):
        sys.exit(f"{case}: the replay needs frequency limits in every area, and has no model of a responding inverter")
    if any(unit.responds and (unit.data.get("availability") or not unit.kinetic_mws) for unit in units):
        sys.exit(f"{case}: the replay has no model of a responding unit that is derated, or has no rotor")
    offers = {row["name"]: row for row in rows(case / "fast_reserves.csv")}
    bought = [
        (offers[row["offer"]], number(row, "volume_mw")) for row in rows(results / "fast_reserve_volumes.csv", time)
    ]
    return Area(case.name, frequency, number(rows(results / "frequency.csv", time)[0], "incident_mw"), units, bought)


def read(case: Path, results: Path, time: str) -> Period:
    market = tomllib.loads((case / "market.toml").read_text())
    names = [area["name"] for area in market["area"]]
    schedules = {row["link"]: row for row in rows(results / "links.csv", time)}
    return Period(
        time,
        [read_area(case / "areas" / name, results / "areas" / name, time) for name in names],
        [(link, schedules[link["name"]]) for link in market.get("link", [])],
    )

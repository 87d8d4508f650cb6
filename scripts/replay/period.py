"""One cleared period, read from a case and its results without any of Tieline's code."""

import csv
import math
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


# What the product takes for a blank figure.
TYPICAL_LAG_S = 0.4
TYPICAL_WATER_S = 1.5


@dataclass
class Plant:
    """A store, a renewable, a load or a converter."""

    data: Row
    bus: str
    # Negative where it takes power.
    output_mw: float
    size_mw: float
    trip_mw: float
    # An inverter's droop in MW/Hz, and the reserve that it holds upward and downward.
    gain: float = 0.0
    up_mw: float = 0.0
    down_mw: float = 0.0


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
    def lag_s(self) -> float:
        return number(self.data, "governor_lag_s", TYPICAL_LAG_S)

    @property
    def water_s(self) -> float:
        return number(self.data, "water_time_s", TYPICAL_WATER_S * ("hydro" in self.data.get("technology", "")))

    @property
    def is_hydro(self) -> bool:
        return self.responds and self.water_s > 0


@dataclass
class Area:
    name: str
    frequency: dict[str, float]
    incident_mw: float
    units: list[Unit]
    plants: list[Plant]
    # Each line that counts under N-1, by name, with its ends.
    lines: dict[str, tuple[str, str]]
    # Each offer with the volume that was bought.
    fast_reserves: list[tuple[Row, float]]

    def cut_off(self, line: str) -> set[str]:
        """The buses that the loss of a line parts from most of the inertia."""

        def joined_to(start: str) -> set[str]:
            found, others = {start}, [set(ends) for name, ends in self.lines.items() if name != line]
            while further := {bus for ends in others if ends & found for bus in ends} - found:
                found |= further
            return found

        sides = [joined_to(end) for end in self.lines[line]]
        sides.sort(key=lambda side: sum(unit.kinetic_mws for unit in self.units if unit.data["bus"] in side))
        return sides[0] - sides[1]


@dataclass
class Period:
    time: str
    areas: list[Area]
    # Each link's entry in the market file, and its schedule.
    links: list[tuple[dict[str, Any], Row]]


def read_plants(case: Path, results: Path, time: str, nominal_hz: float) -> list[Plant]:
    def scheduled(table: str, key: str) -> list[tuple[Row, Row]]:
        data = {row["name"]: row for row in rows(case / f"{table}.csv")}
        return [(data[row[key]], row) for row in rows(results / f"{table}.csv", time)]

    def inverter(data: Row, row: Row, output_mw: float, size_mw: float, trip_mw: float) -> Plant:
        gain = number(data, "gain", 1.0) / number(data, "droop", math.inf) * size_mw / nominal_hz
        held_mw = number(row, "reserve_mw"), number(row, "down_reserve_mw")
        return Plant(data, data["bus"], output_mw, size_mw, number(data, "trip_mw", trip_mw), gain, *held_mw)

    plants = []
    for data, row in scheduled("storage", "store"):
        output_mw = number(row, "discharge_mw") - number(row, "charge_mw")
        plants.append(inverter(data, row, output_mw, number(data, "discharge_mw"), math.inf))
        plants[-1].size_mw = max(plants[-1].size_mw, number(data, "charge_mw"))
    for data, row in scheduled("renewables", "renewable"):
        plants.append(inverter(data, row, number(row, "output_mw"), number(data, "capacity_mw"), 0.0))
    for data, row in scheduled("loads", "load"):
        output_mw = number(row, "shed_mw") - number(row, "demand_mw")
        plants.append(Plant(data, data["bus"], output_mw, number(data, "peak_mw"), number(data, "trip_mw")))
    side_buses = {row["name"] for row in rows(case / "buses.csv") if row.get("carrier", "AC") not in ("", "AC")}
    for data, row in scheduled("converters", "converter"):
        bus, gain = (
            (data["to_bus"], number(data, "efficiency")) if data["from_bus"] in side_buses else (data["from_bus"], -1)
        )
        trip_mw = number(data, "trip_mw", math.inf)
        plants.append(Plant(data, bus, gain * number(row, "flow_mw"), number(data, "max_mw"), trip_mw))
    return [plant for plant in plants if plant.bus not in side_buses]


def read_area(case: Path, results: Path, time: str) -> Area:
    data = {row["name"]: row for row in rows(case / "generators.csv")}
    online = [row for row in rows(results / "generators.csv", time) if row["online"] == "1"]
    units = [Unit(data[row["generator"]], number(row, "output_mw"), row["responding"] == "1") for row in online]
    header = tomllib.loads((case / "area.toml").read_text())
    if (frequency := header.get("frequency")) is None:
        sys.exit(f"{case}: the replay needs frequency limits in every area")
    unusual = ("availability", "max_response_mw", "trip_mw")
    if any(unit.responds and (any(map(unit.data.get, unusual)) or not unit.kinetic_mws) for unit in units):
        sys.exit(f"{case}: the replay has no model of a responding unit without a rotor, or with any of {unusual}")
    lines = {
        row["name"]: (row["from_bus"], row["to_bus"]) for row in rows(case / "lines.csv") if header.get("n_minus_1")
    }
    offers = {row["name"]: row for row in rows(case / "fast_reserves.csv")}
    bought = [
        (offers[row["offer"]], number(row, "volume_mw")) for row in rows(results / "fast_reserve_volumes.csv", time)
    ]
    incident_mw = number(rows(results / "frequency.csv", time)[0], "incident_mw")
    plants = read_plants(case, results, time, frequency["nominal_hz"])
    return Area(case.name, frequency, incident_mw, units, plants, lines, bought)


def read(case: Path, results: Path, time: str) -> Period:
    market = tomllib.loads((case / "market.toml").read_text())
    names = [area["name"] for area in market["area"]]
    schedules = {row["link"]: row for row in rows(results / "links.csv", time)}
    return Period(
        time,
        [read_area(case / "areas" / name, results / "areas" / name, time) for name in names],
        [(link, schedules[link["name"]]) for link in market.get("link", [])],
    )

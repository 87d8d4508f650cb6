"""An event, and the controls that neither tool has a model of: links, inverters and fast reserves. All act as changes of load."""

import math
from typing import Any

import numpy

from replay.period import Area, Period, Plant, Row, number

STEP_S = 0.02
LONGEST_S = 60.0


def lagged(value: float, target: float, step_s: float, lag_s: float) -> float:
    return target if lag_s <= 0 else target + (value - target) * math.exp(-step_s / lag_s)


class Event:
    """A tripped unit is taken out of `period`, and its output becomes a step of load."""

    def __init__(self, period: Period, name: str) -> None:
        self.period, self.areas = period, {area.name: area for area in period.areas}
        self.loss_mw = dict.fromkeys(self.areas, 0.0)
        self.in_service = {link["name"]: 1.0 for link, _ in period.links}
        self.farthest_hz = dict.fromkeys(self.areas, 0.0)
        self.seconds, self.is_over = 0.0, False
        self.lags: dict[tuple[str, str], float] = {}
        self.triggered_s: dict[tuple[str, str], float] = {}
        kind, subject = name.split(":")
        if kind == "incident":
            self.loss_mw[subject] = self.areas[subject].incident_mw
        elif kind == "trip":
            self.trip(self.areas[subject.split("/")[0]], subject.split("/")[1])
        elif kind == "outage":
            self.cut_off(self.areas[subject.split("/")[0]], subject.split("/")[1])
        else:
            link, row = next(pair for pair in period.links if pair[0]["name"] == subject)
            sent_mw, kept = number(row, "flow_mw") / link["poles"], 1 - link.get("loss", 0.0)
            self.in_service[subject] = 1 - 1 / link["poles"]
            self.loss_mw[link["to"]] = sent_mw * (kept if sent_mw > 0 else 1)
            self.loss_mw[link["from"]] = -sent_mw * (kept if sent_mw < 0 else 1)

    def trip(self, area: Area, name: str) -> None:
        if unit := next((unit for unit in area.units if unit.data["name"] == name), None):
            area.units.remove(unit)
            self.loss_mw[area.name] = unit.output_mw
            return
        plant = next(plant for plant in area.plants if plant.data["name"] == name)
        self.loss_mw[area.name] = min(max(plant.output_mw, -plant.trip_mw), plant.trip_mw)
        self.weaken(area, plant, 1 - min(plant.trip_mw / plant.size_mw, 1))

    def cut_off(self, area: Area, line: str) -> None:
        buses = area.cut_off(line)
        self.loss_mw[area.name] = sum(unit.output_mw for unit in area.units if unit.data["bus"] in buses)
        area.units = [unit for unit in area.units if unit.data["bus"] not in buses]
        for plant in area.plants:
            if plant.bus in buses:
                self.loss_mw[area.name] += plant.output_mw
                self.weaken(area, plant, 0.0)

    @staticmethod
    def weaken(area: Area, plant: Plant, left: float) -> None:
        """Leaves a share of the plant's response."""
        plant.gain, plant.up_mw, plant.down_mw = left * plant.gain, left * plant.up_mw, left * plant.down_mw
        name = plant.data["name"]
        area.fast_reserves = [
            (offer, mw * (left if offer.get("store") == name else 1)) for offer, mw in area.fast_reserves
        ]

    def relay(self, key: tuple[str, str], dip_hz: float, trigger_hz: float, delay_s: float, duration_s: float) -> float:
        if dip_hz >= trigger_hz:
            self.triggered_s.setdefault(key, self.seconds)
        return float(0 <= self.seconds - self.triggered_s.get(key, math.inf) - delay_s < duration_s)

    def fast_share(self, area: str, offer: Row, dip_hz: float, step_s: float) -> float:
        signs = {"up": [1], "down": [-1], "both": [1, -1]}[offer.get("direction") or "up"]
        return sum(
            sign * self.one_way((f"{area} {sign}", offer["name"]), offer, sign * dip_hz, step_s) for sign in signs
        )

    def one_way(self, key: tuple[str, str], offer: Row, dip_hz: float, step_s: float) -> float:
        trigger_hz, delay_s = number(offer, "trigger_hz"), number(offer, "delay_s")
        if offer["kind"] != "ramp":
            return self.relay(key, dip_hz, trigger_hz, delay_s, number(offer, "duration_s", math.inf))
        corners_hz = [trigger_hz, number(offer, "knee_hz", trigger_hz), number(offer, "full_hz")]
        wanted = float(numpy.interp(dip_hz, corners_hz, [0, number(offer, "knee_share"), 1]))
        self.lags[key] = lagged(self.lags.get(key, 0.0), wanted, step_s, delay_s)
        return self.lags[key]

    def link_mw(self, link: dict[str, Any], row: Row, dips_hz: dict[str, float], step_s: float) -> float:
        """Forward, beyond its schedule."""
        key, wanted_mw, emergency_mw = ("", link["name"]), 0.0, 0.0
        for end, sign in (("from", -1), ("to", 1)):
            area = link[end]
            if row[f"supports_{end}"] == "1":
                per_unit = dips_hz[area] / self.areas[area].frequency["nominal_hz"]
                wanted_mw += sign * link.get("gain", 1.0) * link["capacity_mw"] * per_unit / link["droop"]
            if step := link.get("emergency"):
                is_on = self.relay((end, link["name"]), dips_hz[area], step["trigger_hz"], step["delay_s"], math.inf)
                emergency_mw += sign * is_on * number(row, f"emergency_{end}_mw")
        self.lags[key] = lagged(self.lags.get(key, 0.0), wanted_mw, step_s, link.get("time_constant_s", 0.1))
        flow_mw, overload, direction = number(row, "flow_mw"), 1 + number(row, "overload"), number(row, "direction")
        most_mw = number(row, "forward_limit_mw") * overload * (direction >= 0)
        least_mw = -abs(number(row, "reverse_limit_mw")) * overload * (direction <= 0)
        return self.in_service[link["name"]] * (
            min(max(flow_mw + self.lags[key] + emergency_mw, least_mw), most_mw) - flow_mw
        )

    def advance(self, seconds: float, dips_hz: dict[str, float]) -> dict[str, float]:
        """Notes the areas' frequencies, and returns the extra load in each."""
        step_s, self.seconds, load_mw = max(seconds - self.seconds, 0.0), seconds, dict(self.loss_mw)
        for name, area in self.areas.items():
            self.farthest_hz[name] = max(self.farthest_hz[name], abs(dips_hz[name]))
            load_mw[name] -= sum(
                mw * self.fast_share(name, offer, dips_hz[name], step_s) for offer, mw in area.fast_reserves
            )
            load_mw[name] -= sum(min(max(one.gain * dips_hz[name], -one.down_mw), one.up_mw) for one in area.plants)
        for link, row in self.period.links:
            forward_mw = self.link_mw(link, row, dips_hz, step_s)
            load_mw[link["from"]] += forward_mw
            load_mw[link["to"]] -= forward_mw
        worst = max(self.areas, key=lambda name: self.farthest_hz[name] / self.areas[name].frequency["nadir_limit_hz"])
        ends = any(offer.get("duration_s") and mw > 0 for offer, mw in self.areas[worst].fast_reserves)
        self.is_over = seconds >= LONGEST_S or (not ends and abs(dips_hz[worst]) < 0.9 * self.farthest_hz[worst])
        return load_mw

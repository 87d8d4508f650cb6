"""An event, and the controls that neither tool has a model of: HVDC links and fast reserves. All act as changes of load."""

import math
from typing import Any

import numpy

from replay.period import Period, Row, number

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
            area, unit_name = subject.split("/")
            unit = next(unit for unit in self.areas[area].units if unit.data["name"] == unit_name)
            self.areas[area].units.remove(unit)
            self.loss_mw[area] = unit.output_mw
        else:
            link, row = next(pair for pair in period.links if pair[0]["name"] == subject)
            sent_mw, kept = number(row, "flow_mw") / link["poles"], 1 - link.get("loss", 0.0)
            self.in_service[subject] = 1 - 1 / link["poles"]
            self.loss_mw[link["to"]] = sent_mw * (kept if sent_mw > 0 else 1)
            self.loss_mw[link["from"]] = -sent_mw * (kept if sent_mw < 0 else 1)

    def relay(self, key: tuple[str, str], dip_hz: float, trigger_hz: float, delay_s: float, duration_s: float) -> float:
        if dip_hz >= trigger_hz:
            self.triggered_s.setdefault(key, self.seconds)
        return float(0 <= self.seconds - self.triggered_s.get(key, math.inf) - delay_s < duration_s)

    def fast_share(self, area: str, offer: Row, dip_hz: float, step_s: float) -> float:
        key, trigger_hz, delay_s = (area, offer["name"]), number(offer, "trigger_hz"), number(offer, "delay_s")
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
        for link, row in self.period.links:
            forward_mw = self.link_mw(link, row, dips_hz, step_s)
            load_mw[link["from"]] += forward_mw
            load_mw[link["to"]] -= forward_mw
        worst = max(self.areas, key=lambda name: self.farthest_hz[name] / self.areas[name].frequency["nadir_limit_hz"])
        ends = any(offer.get("duration_s") and mw > 0 for offer, mw in self.areas[worst].fast_reserves)
        self.is_over = seconds >= LONGEST_S or (not ends and abs(dips_hz[worst]) < 0.9 * self.farthest_hz[worst])
        return load_mw

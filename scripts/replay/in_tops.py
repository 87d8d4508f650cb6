"""Each area as a system of its own in TOPS: HYGOV for units with a water time, and TGOV1 for the others."""

from typing import Any

import numpy
import tops.dynamic
import tops.solvers

from replay.event import Event
from replay.period import Area, Unit, number

BASE_MVA = 100.0
STEP_S = 0.01
REACTANCES = dict.fromkeys(["X_d", "X_q", "X_d_t", "X_q_t", "X_d_st", "X_q_st"], 0.2)
FLUX_LAGS = dict.fromkeys(["T_d0_t", "T_q0_t", "T_d0_st", "T_q0_st"], 10.0)


def table(entries: list[dict[str, Any]]) -> list[list[Any]]:
    return [list(entries[0])] + [list(entry.values()) for entry in entries]


def governor(area: Area, unit: Unit) -> dict[str, Any]:
    slow_s = number(unit.data, "turbine_time_constant_s", area.frequency["turbine_time_constant_s"])
    lag_s, fraction = max(unit.lag_s, 2 * STEP_S), number(unit.data, "turbine_fraction")
    common = {"name": unit.data["name"], "gen": unit.data["name"], "R": unit.droop, "D_t": 0.0}
    if unit.is_hydro:
        transient = {"r": unit.droop * (1 / fraction - 1), "T_r": fraction * slow_s, "T_f": STEP_S, "T_g": lag_s}
        return common | transient | {"A_t": 1.0, "T_w": unit.water_s, "q_nl": 0.0}
    valve = {"V_min": number(unit.data, "min_mw") / unit.max_mw, "V_max": 1.0, "T_1": lag_s}
    return common | valve | {"T_2": fraction * slow_s, "T_3": slow_s}


def describe(area: Area) -> dict[str, Any]:
    hz, rotors = area.frequency["nominal_hz"], [unit for unit in area.units if unit.kinetic_mws > 0]
    damping = area.frequency["damping_mw_per_hz"] * hz / sum(unit.max_mw for unit in rotors)

    def machine(unit: Unit) -> dict[str, Any]:
        rating = {
            "name": unit.data["name"],
            "bus": "plant",
            "S_n": unit.max_mw,
            "V_n": 400.0,
            "P": unit.output_mw,
            "V": 1.0,
        }
        # TOPS divides a turbine's power by the speed. That is damping, which the area's figure already includes.
        swing = {"H": unit.kinetic_mws / unit.max_mw, "D": damping - unit.output_mw / unit.max_mw}
        return rating | swing | REACTANCES | FLUX_LAGS

    kinds = {
        kind: [governor(area, unit) for unit in rotors if unit.responds and unit.is_hydro == (kind == "HYGOV")]
        for kind in ("HYGOV", "TGOV1")
    }
    line = {
        "name": "line",
        "from_bus": "plant",
        "to_bus": "load",
        "length": 1.0,
        "S_n": BASE_MVA,
        "V_n": 400.0,
        "unit": "p.u.",
    }
    load = {"name": "load", "bus": "load", "P": sum(unit.output_mw for unit in rotors), "Q": 0.0, "model": "Z"}
    return {
        "base_mva": BASE_MVA,
        "f": hz,
        "slack_bus": "plant",
        "buses": table([{"name": name, "V_n": 400.0} for name in ("plant", "load")]),
        "lines": table([line | {"R": 0.0, "X": 1e-5, "B": 0.0}]),
        "loads": {"DynamicLoad": table([load])},
        "generators": {"GEN": table([machine(unit) for unit in rotors])},
        "gov": {kind: table(entries) for kind, entries in kinds.items() if entries},
    }


def add_deadbands(governors: Any, area: Area) -> None:
    hz = {unit.data["name"]: number(unit.data, "deadband_hz") for unit in area.units}
    speed, band = (
        governors.input,
        numpy.array([hz[name] for name in governors.par["gen"]]) / area.frequency["nominal_hz"],
    )
    governors.input = lambda x, v: speed(x, v) - numpy.clip(speed(x, v), -band, band)


class Island:
    def __init__(self, area: Area) -> None:
        self.area, self.system = area, tops.dynamic.PowerSystemModel(model=describe(area))
        self.system.init_dyn_sim()
        for governors in getattr(self.system, "gov", {}).values():
            add_deadbands(governors, area)
        parts = (self.system.state_derivatives, self.system.solve_algebraic)
        self.solver = tops.solvers.ModifiedEulerDAE(*parts, 0, self.system.x_0.copy(), 1e3, max_step=STEP_S)

    def dip_hz(self) -> float:
        machines = self.system.gen["GEN"]
        speed = numpy.average(machines.speed(self.solver.y, None), weights=machines.par["H"] * machines.par["S_n"])
        return -float(speed) * self.area.frequency["nominal_hz"]

    def step(self, extra_mw: float) -> None:
        load = self.system.loads["DynamicLoad"]
        voltage = abs(self.solver.v[load.bus_idx_red["terminal"]])
        load.set_input("g_setp", (load.par["P"] + extra_mw) / BASE_MVA / voltage**2)
        self.solver.step()


def replay(event: Event) -> None:
    islands, seconds = {area.name: Island(area) for area in event.period.areas}, 0.0
    while not event.is_over:
        extra_mw = event.advance(seconds, {name: island.dip_hz() for name, island in islands.items()})
        for name, island in islands.items():
            island.step(extra_mw[name])
        seconds += STEP_S

"""Each area as an island in ANDES: a classical machine for each unit, TGOV1 with a deadband, and a constant-power load."""

from typing import Any

import andes
import numpy

from replay.event import STEP_S, Event
from replay.period import Area, number

BASE_MVA = 100.0


def add_area(system: Any, area: Area) -> None:
    hz, bus = area.frequency["nominal_hz"], area.name
    rotors = [unit for unit in area.units if unit.kinetic_mws > 0]
    load_mw, size_mw = sum(unit.output_mw for unit in rotors), sum(unit.max_mw for unit in rotors)
    system.add("Bus", {"idx": bus})
    system.add("Bus", {"idx": f"{bus} load"})
    system.add("Line", {"bus1": bus, "bus2": f"{bus} load", "r": 0, "x": 1e-5})
    system.add("PQ", {"idx": bus, "bus": f"{bus} load", "p0": load_mw / BASE_MVA, "q0": 0})
    system.add("Slack", {"idx": bus, "bus": bus, "pmax": 1e9, "qmax": 1e9, "qmin": -1e9})
    for unit in rotors:
        name = f"{bus}/{unit.data['name']}"
        machine = {"idx": name, "bus": bus, "gen": bus, "Sn": unit.max_mw, "fn": hz, "xd1": 0.05}
        shares = {"gammap": unit.output_mw / load_mw, "gammaq": unit.max_mw / size_mw}
        swing = {"M": 2 * unit.kinetic_mws / unit.max_mw, "D": area.frequency["damping_mw_per_hz"] * hz / size_mw}
        system.add("GENCLS", machine | shares | swing)
        if unit.responds:
            reheat_s = number(unit.data, "turbine_time_constant_s", area.frequency["turbine_time_constant_s"])
            deadband = number(unit.data, "deadband_hz") / hz
            valve = {
                "T1": max(unit.lag_s, 0.01),
                "VMAX": 1 + 1e-6,
                "VMIN": number(unit.data, "min_mw") / unit.max_mw - 1e-6,
            }
            turbine = {"T2": number(unit.data, "turbine_fraction") * reheat_s, "T3": reheat_s}
            system.add("TGOV1DB", {"syn": name, "R": unit.droop, "dbL": -deadband, "dbU": deadband} | valve | turbine)


def replay(event: Event) -> None:
    andes.config_logger(stream_level=40)
    system = andes.System(default_config=True, no_output=True)
    for area in event.period.areas:
        add_area(system, area)
    system.setup()
    load = system.PQ.config
    load.p2p, load.p2i, load.p2z, load.q2q, load.q2i, load.q2z = 1, 0, 0, 1, 0, 0
    settings = system.TDS.config
    settings.tstep, settings.no_tqdm, settings.criteria, settings.tf = STEP_S, 1, 0, 0.0
    if not system.PFlow.run():
        raise RuntimeError("ANDES found no power flow")
    system.TDS.init()
    scheduled, buses = system.PQ.Ppf.v.copy(), numpy.array(system.GENCLS.bus.v)

    def perturb(seconds: float, _: Any) -> None:
        def dip_hz(area: Area) -> float:
            speed = numpy.average(system.GENCLS.omega.v, weights=system.GENCLS.M.v * (buses == area.name))
            return float(1 - speed) * area.frequency["nominal_hz"]

        extra_mw = event.advance(float(seconds), {area.name: dip_hz(area) for area in event.period.areas})
        system.PQ.Ppf.v[:] = scheduled + numpy.array([extra_mw[name] for name in system.PQ.idx.v]) / BASE_MVA

    system.TDS.callpert = perturb
    while not event.is_over:
        settings.tf += 2.0
        if not system.TDS.run(no_summary=True):
            raise RuntimeError("ANDES did not converge")

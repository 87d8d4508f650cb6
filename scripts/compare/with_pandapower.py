"""One seeded MATPOWER case, in pandapower's DC optimal power flow and in Tieline."""

import math
import random
from pathlib import Path

import numpy
import pandapower
from pandapower.converter.pypower import from_ppc

from .program import Mismatch, answer, require_cost

Rows = list[list[float]]
HOURS = 24
# Each is more than any case's load. pandapower's interior point method now and then fails to converge with one of them.
UNLIMITED_MW = [2e3, 1.1e3, 3e3, 1.5e3]


def tables(rng: random.Random) -> dict[str, Rows]:
    numbers = sorted(rng.sample(range(1, 60), rng.randint(3, 14)))
    bus: Rows = [
        [number, 1, rng.uniform(-10, 70), 0, rng.choice([0, 0, 0, 3]), 0, 1, 1, 0, 230, 1, 1.1, 0.9]
        for number in numbers
    ]
    gen: Rows = []
    gencost: Rows = []
    for at in range(len(bus)):
        # The dear units, one at each bus, let nearly every case have a solution.
        offers = [(0, rng.choice([500, math.inf]), rng.uniform(200, 300), 1)]
        offers += [(rng.choice([0, 5]), rng.uniform(50, 250), rng.uniform(5, 90), int(rng.random() < 0.9))] * (at % 2)
        for least, most, cost, status in offers:
            gen.append([numbers[at], 0, 0, 99, -99, 1, 100, status, most, least] + [0] * 11)
            gencost.append([2, 0, 0, 2, cost, 0])
        bus[at][1] = 2 if at else 3
    ends = [(rng.choice(numbers[:at]), number) for at, number in enumerate(numbers) if at]
    chords = [(pair[0], pair[1]) for pair in (rng.sample(numbers, 2) for _ in numbers[::2])]
    branch: Rows = []
    for at, (start, end) in enumerate(ends + chords):
        tap, shift = rng.choice([(0, 0)] * 4 + [(rng.uniform(0.9, 1.1), 0), (1, rng.uniform(-2, 2))])
        reactance = -0.01 if not tap and rng.random() < 0.1 else rng.uniform(0.05, 0.3)
        rating = rng.uniform(30, 150) if tap or rng.random() < 0.8 else 0
        status = int(at < len(ends) or tap != 0 or rng.random() < 0.9)
        branch.append([start, end, 0, reactance, 0, rating, 0, 0, tap, shift, status, -360, 360])
    start, end = rng.sample(numbers, 2)
    dcline: Rows = [[start, end, 1, 0, 0, 0, 0, 1, 1, 0, rng.uniform(20, 80), 0, 0, 0, 0, 0, 0]] * rng.randint(0, 1)
    return {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost, "dcline": dcline}


def text(case: dict[str, Rows]) -> str:
    def table(rows: Rows) -> str:
        return "".join("\t" + "\t".join(str(cell).replace("inf", "Inf") for cell in row) + ";\n" for row in rows)

    parts = [f"mpc.{name} = [\n{table(rows)}];\n" for name, rows in case.items() if rows]
    return "function mpc = seeded\nmpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(parts)


def solved(case: dict[str, Rows], trades: list[float]) -> pandapower.pandapowerNet | None:
    attempts = (solved_within(case, trades, unlimited_mw) for unlimited_mw in UNLIMITED_MW)
    return next((net for net in attempts if net is not None), None)


def solved_within(case: dict[str, Rows], trades: list[float], unlimited_mw: float) -> pandapower.pandapowerNet | None:
    """Its reader takes no DC lines, so those are added here."""
    arrays = {name: numpy.array(rows, dtype=float) for name, rows in case.items() if name != "dcline"}
    net = from_ppc({"version": "2", "baseMVA": 100.0, **arrays})
    for table in (net.gen, net.sgen, net.ext_grid):
        if "max_p_mw" in table:
            table["max_p_mw"] = table["max_p_mw"].clip(upper=unlimited_mw)
    for line in case["dcline"]:
        start, end = (int(number) for number in line[:2])
        pandapower.create_dcline(net, start, end, 1, 0, 0, 1, 1, max_p_mw=line[10])
    for bus, price in zip(net.bus.index, trades):
        trade = pandapower.create_sgen(net, bus, 0, min_p_mw=-1, max_p_mw=1, controllable=True)
        pandapower.create_poly_cost(net, trade, "sgen", price)
    try:
        pandapower.rundcopp(net)
    except pandapower.OPFNotConverged:
        return None
    return net


def compare(program: str, seed: int, folder: Path) -> str:
    case, source, shape = tables(random.Random(seed)), folder / "seeded.m", folder / "flat.csv"
    source.write_text(text(case))
    shape.write_text("time,factor\n" + "".join(f"2030-01-01 {hour:02}:00,1\n" for hour in range(HOURS)))
    net = solved(case, [])
    try:
        ours = answer(program, "matpower", source, "decomposed", "--load-shape", shape, "--as-opf")
    except Mismatch as refusal:
        if net is None and "no feasible" in str(refusal):
            return "without a solution in both"
        raise
    if net is None:
        if not ours.sheds_load:
            raise Mismatch("pandapower finds no solution")
        return "without a solution in both"
    require_cost(ours, HOURS * net.res_cost)
    prices = [ours.prices[str(int(row[0]))][0] for row in case["bus"]]
    if max(abs(price - theirs) for price, theirs in zip(prices, net.res_bus["lam_p"], strict=True)) <= 0.01:
        return "equal in cost and prices"
    trading = solved(case, prices)
    if trading is None or net.res_cost - trading.res_cost > 0.001 * len(prices):
        raise Mismatch("trading at our prices saves pandapower something")
    return "equal in cost, with other prices that are optimal too"

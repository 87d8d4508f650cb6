"""Builds networks with PyPSA, clears each in both tools, and compares costs, prices and time.

Usage: python3 scripts/pypsa_check.py PROGRAM [--timed] [--gap GAP]

Both tools start from the same exported folder and end with their results on disk. `--timed` adds
days of the size of RTS-GMLC. PyPSA's time leaves out starting Python and importing it.
Tieline gets as long as PyPSA took, and at least 10 s.
"""

import argparse
import csv
import json
import logging
import math
import random
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pypsa

HOURS = 24


@dataclass(frozen=True)
class Shape:
    """Three AC networks, each a ring with chords."""

    seed: int
    buses: int
    units: int
    committable: bool


def add_unit(network: pypsa.Network, name: str, bus: str, rng: random.Random, committable: bool) -> float:
    size, cost, least, hours = rng.choice([(350, 20, 0.45, 8), (155, 27, 0.4, 6), (76, 34, 0.4, 4), (55, 48, 0.35, 2)])
    extra: dict[str, float] = {}
    if committable:
        extra = {
            "p_min_pu": least,
            "min_up_time": hours,
            "min_down_time": hours,
            "up_time_before": 24 if size > 100 else 0,
            "down_time_before": 0 if size > 100 else 24,
            "start_up_cost": size * rng.uniform(20, 50),
            "stand_by_cost": size * rng.uniform(1, 3),
            "ramp_limit_start_up": 0.6,
            "ramp_limit_shut_down": 0.6,
        }
    ramps = {"ramp_limit_up": 0.6, "ramp_limit_down": 0.6}
    cost_here = cost * rng.uniform(0.85, 1.15)
    network.add(
        "Generator", name, bus=bus, p_nom=size, marginal_cost=cost_here, committable=committable, **ramps, **extra
    )
    return size


def add_region(network: pypsa.Network, region: str, shape: Shape, rng: random.Random) -> None:
    buses = [f"{region}{at}" for at in range(shape.buses)]
    network.add("Bus", buses, v_nom=230)
    capacity = sum(
        add_unit(network, f"{region}-unit-{at}", rng.choice(buses), rng, shape.committable) for at in range(shape.units)
    )
    ends = [(at, at + 1) for at in range(shape.buses)] + [
        (at, at + shape.buses // 2 - 1) for at in range(shape.buses * 2 // 3)
    ]
    for at, (start, end) in enumerate(ends):
        rating = rng.choice([250, 500])
        network.add(
            "Line",
            f"{region}-line-{at}",
            bus0=buses[start],
            bus1=buses[end % shape.buses],
            x=rng.uniform(10, 60),
            s_nom=rating,
        )
    for bus in buses:
        share = 0.72 * capacity / shape.buses * rng.uniform(0.7, 1.3)
        demand = [share * (0.78 - 0.2 * math.cos((hour - 3) * math.pi / 12)) for hour in range(HOURS)]
        network.add("Load", f"{bus}-load", bus=bus, p_set=pd.Series(demand, network.snapshots))
    wind = [0.45 + 0.35 * math.sin(hour / 5 + rng.random()) for hour in range(HOURS)]
    network.add(
        "Generator", f"{region}-wind", bus=buses[1], p_nom=0.12 * capacity, p_max_pu=pd.Series(wind, network.snapshots)
    )
    efficiencies = {"efficiency_store": 0.92, "efficiency_dispatch": 0.94, "standing_loss": 0.001}
    cyclic = region == "a"
    network.add(
        "StorageUnit",
        f"{region}-store",
        bus=buses[2],
        p_nom=50,
        max_hours=3,
        cyclic_state_of_charge=cyclic,
        state_of_charge_initial=40,
        **efficiencies,
    )


def build(shape: Shape) -> pypsa.Network:
    network, rng = pypsa.Network(), random.Random(shape.seed)
    network.set_snapshots(pd.date_range("2030-01-01", periods=HOURS, freq="h"))
    for region in "abc":
        add_region(network, region, shape, rng)
    network.add("Link", "ab", bus0="a0", bus1="b0", p_nom=200, p_min_pu=-1)
    network.add("Link", "bc", bus0="b3", bus1="c3", p_nom=150, p_min_pu=-0.5)
    network.add("Link", "ca", bus0="c0", bus1="a3", p_nom=100, efficiency=0.97)
    return network


def by_pypsa(source: Path, out: Path, gap: float) -> tuple[pypsa.Network, float]:
    began = time.perf_counter()
    network = pypsa.Network(source)
    options = {"mip_rel_gap": gap, "output_flag": False}
    _, condition = network.optimize(solver_name="highs", io_api="direct", solver_options=options)
    if condition != "optimal":
        raise SystemExit(f"PyPSA ended as {condition}")
    network.export_to_csv_folder(out)
    return network, time.perf_counter() - began


def by_tieline(program: str, case: Path, out: Path, flags: list[str]) -> tuple[float, float, float]:
    began = time.perf_counter()
    for command in (
        ["import", "pypsa", case.with_name("network"), "--out", case],
        ["clear", case, "--out", out, *flags],
    ):
        subprocess.run([program, "--quiet", *map(str, command)], check=True, stdout=subprocess.DEVNULL)
    seconds = time.perf_counter() - began
    subprocess.run([program, "verify", case, out], check=True, stdout=subprocess.DEVNULL)
    summary = json.loads((out / "summary.json").read_text())
    return summary["total_cost"], summary["gap"], seconds


def price_differences(network: pypsa.Network, out: Path) -> list[float]:
    rows = [row for file in out.glob("areas/*/prices.csv") for row in csv.DictReader(file.read_text().splitlines())]
    theirs = network.buses_t.marginal_price
    return [abs(float(row["price"]) - theirs.at[pd.Timestamp(row["time"][:19]), row["bus"]]) for row in rows]


def compare(program: str, shape: Shape, gap: float) -> bool:
    with tempfile.TemporaryDirectory() as name:
        folder, agrees = Path(name), True
        build(shape).export_to_csv_folder(folder / "network")
        network, their_seconds = by_pypsa(folder / "network", folder / "pypsa", gap)
        gap = gap if shape.committable else 1e-5
        print(f"{shape}\n  PyPSA       cost {network.objective:,.0f} in {their_seconds:.1f} s")
        for method in ("decomposed", "central"):
            flags = ["--method", method, "--gap", str(gap), "--time-limit", str(max(10, their_seconds))]
            cost, proven, seconds = by_tieline(program, folder / "case", folder / method, flags)
            apart = cost / network.objective - 1
            speed = f"{their_seconds / seconds:.1f} times as fast" if proven <= gap else f"proven to {proven:.3%} only"
            line = f"  {method:<11} cost {apart:+.4%} in {seconds:.1f} s, {speed}"
            agrees &= abs(apart) <= max(gap, proven)
            if not shape.committable:
                largest = max(price_differences(network, folder / method))
                line += f", prices within {largest:.4f}"
                agrees &= largest <= 0.01
            print(line)
        return agrees


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--timed", action="store_true")
    parser.add_argument("--gap", type=float, default=0.005)
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    shapes = [Shape(1, 6, 8, False), Shape(2, 24, 24, False), Shape(3, 6, 8, True)]
    shapes += [Shape(seed, 24, 24, True) for seed in (4, 5, 6) if arguments.timed]
    agreements = [compare(arguments.program, shape, arguments.gap) for shape in shapes]
    if not all(agreements):
        raise SystemExit("the two tools differ")

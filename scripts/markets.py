"""Writes seeded markets: convex ones of any size, and small ones that mix every feature.

Usage: python3 scripts/markets.py convex|small SEED FOLDER
"""

import csv
import json
import math
import random
import sys
from pathlib import Path

Row = dict[str, object]
HOURS = 24


def write_table(path: Path, rows: list[Row]) -> None:
    if rows:
        with path.open("w", newline="") as file:
            table = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            table.writeheader()
            table.writerows(rows)


def toml(values: Row, header: str = "") -> str:
    return "".join(
        [f"\n{header}\n" if header else ""] + [f"{json.dumps(k)} = {json.dumps(v)}\n" for k, v in values.items()]
    )


def write_profiles(draw: random.Random, folder: Path) -> None:
    phase, swing = draw.uniform(0, 2 * math.pi), draw.uniform(0.1, 0.3)
    rows: list[Row] = [
        {
            "time": f"2030-01-01T{hour:02}:00Z",
            "load": round(1 + swing * math.sin(hour / 3.8 + phase) + draw.uniform(-0.03, 0.03), 4),
            "wind": round(min(1, max(0, 0.5 + 0.5 * math.sin(hour / 2.9 + 3 * phase) + draw.uniform(-0.2, 0.2))), 4),
            "up": 0.6 if 9 <= hour < 13 else 1,
        }
        for hour in range(HOURS)
    ]
    write_table(folder / "profiles.csv", rows)


def unit(draw: random.Random, name: str, bus: str, scale: float) -> Row:
    """One that is always on, and so has no binary."""
    size = 10 * draw.randint(8, 40)
    ramp = round(size * draw.choice([0.15, 0.4, 1]))
    return {
        "name": name,
        "bus": bus,
        "min_mw": round(size * draw.choice([0, 0, 0.2])),
        "max_mw": size,
        "ramp_up_mw_per_h": ramp,
        "ramp_down_mw_per_h": ramp,
        "min_up_h": 0,
        "min_down_h": 0,
        "energy_cost": round(draw.uniform(8, 90), 2) * scale,
        "startup_cost": 0,
        "shutdown_cost": 0,
        "must_run": 1,
    }


def committed(draw: random.Random, name: str, bus: str) -> Row:
    size = 10 * draw.randint(10, 40)
    least, ramp = round(size * draw.uniform(0.15, 0.55)), round(size * draw.uniform(0.4, 1.1))
    row = unit(draw, name, bus, 1) | {
        "min_mw": least,
        "max_mw": size,
        "ramp_up_mw_per_h": ramp,
        "ramp_down_mw_per_h": ramp,
        "min_up_h": draw.randint(1, 8),
        "min_down_h": draw.randint(1, 6),
        "startup_cost": 50 * draw.randint(0, 100),
        "no_load_cost": draw.choice([0, 150, 400]),
        "must_run": int(draw.random() < 0.1),
        "reserve_cost": draw.randint(0, 10),
        "inertia_s": draw.randint(3, 8),
        "droop": draw.choice([0.03, 0.04, 0.05]),
        "turbine_fraction": round(draw.uniform(0.15, 0.4), 2),
    }
    extras: list[Row] = [
        {"initial_h": draw.randint(1, 9), "initial_mw": least},
        {"availability": "up"},
        {"daily_energy_mwh": round(size * HOURS * 0.7)},
    ]
    return row | (draw.choice(extras) if draw.random() < 0.4 else {})


def write_area(draw: random.Random, folder: Path, links: list[Row], is_convex: bool, scale: float) -> None:
    folder.mkdir(parents=True)
    write_profiles(draw, folder)
    buses = ["x", "y", "z"] if draw.random() < 0.25 else ["x"]
    names = [f"g{i}" for i in range(draw.randint(2, 8) if is_convex else draw.randint(3, 5))]
    fleet = [
        unit(draw, n, draw.choice(buses), scale) if is_convex else committed(draw, n, draw.choice(buses)) for n in names
    ]
    size = sum(float(str(one["max_mw"])) for one in fleet)
    # A light load leaves a convex area unable to balance alone, and a heavy one makes it shed.
    demand = round(size * (draw.choice([0.15, 0.5, 0.7, 0.9]) if is_convex else draw.uniform(0.35, 0.6)))
    write_table(folder / "generators.csv", fleet)
    load: Row = {"name": "load", "bus": "x", "peak_mw": demand, "profile": "load", "lost_load_cost": 3000 * scale}
    write_table(folder / "loads.csv", [load])
    if draw.random() < 0.4:
        cost = 0 if is_convex else draw.choice([0, 5, 40])
        wind: Row = {"name": "wind", "bus": buses[-1], "capacity_mw": round(0.3 * size), "profile": "wind"}
        write_table(folder / "renewables.csv", [wind | {"curtailment_cost": cost}])
    if draw.random() < 0.35:
        power = 10 * draw.randint(3, 9)
        store: Row = {
            "name": "store",
            "bus": buses[-1],
            "charge_mw": power,
            "discharge_mw": power,
            "max_mwh": 4 * power,
        }
        write_table(folder / "storage.csv", [store | {"charge_efficiency": 0.88, "initial_mwh": 2 * power}])
    if len(buses) > 1:
        ends = [{"name": a + b, "from_bus": a, "to_bus": b} for a, b in ("xy", "yz", "zx")]
        rating = round(0.45 * size)
        write_table(
            folder / "lines.csv",
            [{**end, "reactance_pu": draw.uniform(0.02, 0.08), "capacity_mw": rating} for end in ends],
        )
    text = toml({"format": 1, "name": folder.name})
    text += toml(
        {str(one["name"]): draw.choice(buses) for one in links if folder.name in (one["from"], one["to"])},
        "[terminals]",
    )
    if not is_convex and draw.random() < 0.25:
        text += toml({"mw": round(0.03 * size)}, "[spinning_reserve]")
    if not is_convex and draw.random() < 0.85:
        limits: Row = {
            "nominal_hz": 50,
            "rocof_limit_hz_per_s": 0.9,
            "nadir_limit_hz": 0.8,
            "steady_state_limit_hz": 0.5,
        }
        physics: Row = {"incident_mw": round(size * draw.uniform(0.04, 0.08)), "damping_mw_per_hz": round(0.02 * size)}
        text += toml(limits | physics | {"turbine_time_constant_s": 8}, "[frequency]")
    (folder / "area.toml").write_text(text)


def link(draw: random.Random, number: int, ends: list[str], is_convex: bool) -> Row:
    row: Row = {"name": f"link{number}", "from": ends[0], "to": ends[1], "technology": "vsc"}
    row["capacity_mw"] = 10 * (draw.randint(10, 40) if is_convex else draw.randint(5, 20))
    if draw.random() < 0.4:
        row["loss"] = draw.choice([0.02, 0.05])
    if draw.random() < 0.3:
        row["ramp_mw_per_h"] = 10 * draw.randint(4, 12)
    if not is_convex:
        row |= {"poles": 2, "droop": 0.04, "overload": draw.choice([0, 0.2])}
        if draw.random() < 0.25:
            row |= {"technology": "lcc", "direction_hold_hours": draw.choice([8, 24])}
    return row


def write(kind: str, seed: int, folder: Path) -> None:
    draw, is_convex = random.Random(f"{kind} {seed}"), kind == "convex"
    count = [2, 3, 5, 8, 15, 30, 60][seed % 7] if is_convex else draw.choice([2, 2, 3])
    areas, scale = [f"a{i}" for i in range(count)], draw.choice([0.001, 1, 1, 1000]) if is_convex else 1
    tree = [[areas[i], draw.choice(areas[:i])] for i in range(1, count)]
    loops = [draw.sample(areas, 2) for _ in range(count // 2 if is_convex else int(draw.random() < 0.3))]
    links = [link(draw, number, ends, is_convex) for number, ends in enumerate(tree + loops)]
    scheme = "no-limits" if is_convex else draw.choice(["no-limits", "no-spc", "unilateral", "bilateral", "bilateral"])
    for area in areas:
        write_area(draw, folder / "areas" / area, links, is_convex, scale)
    text = toml({"format": 1, "timezone": "UTC", "scheme": scheme, "reserve_block_hours": draw.choice([24, 12, 8, 4])})
    text += "".join(toml({"name": area}, "[[area]]") for area in areas) + "".join(
        toml(one, "[[link]]") for one in links
    )
    (folder / "market.toml").write_text(text)


if __name__ == "__main__":
    if len(sys.argv) != 4 or sys.argv[1] not in ("convex", "small"):
        sys.exit(__doc__)
    write(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))

"""Replays events of a cleared schedule in ANDES, or in TOPS where hydro responds, beside `tieline simulate`.

It fails if a nadir differs by more than 2%, or if one under full security passes its limit by more than that.
It needs `pip install andes tops`.
"""

import argparse
import json
import random
import subprocess
import sys
from pathlib import Path
from typing import Any

from replay import in_andes, in_tops, period
from replay.event import Event

TOLERANCE = 0.02


def simulate(arguments: argparse.Namespace, time: str, event: str | None) -> Any:
    command = [
        arguments.tieline,
        "simulate",
        arguments.case,
        arguments.results,
        "--json",
        "--security",
        "full",
        "--time",
        time,
    ]
    return json.loads(subprocess.check_output(command + (["--event", event] if event else [])))


def some_event(cleared: period.Period, draw: random.Random) -> str:
    area = draw.choice([area for area in cleared.areas if any(unit.output_mw > 0 for unit in area.units)])
    largest = sorted((unit for unit in area.units if unit.output_mw > 0), key=lambda unit: -unit.output_mw)[:8]
    events = [f"incident:{area.name}", f"trip:{area.name}/{draw.choice(largest).data['name']}"]
    poles = [f"pole:{link['name']}" for link, row in cleared.links if abs(period.number(row, "flow_mw")) > 50]
    plants = [one for one in area.plants if min(abs(one.output_mw), one.trip_mw) > 50]
    events += [f"trip:{area.name}/{plant.data['name']}" for plant in plants]
    powers = [(unit.data["bus"], unit.output_mw) for unit in area.units] + [
        (one.bus, one.output_mw) for one in area.plants
    ]
    radial = [line for line in area.lines if abs(sum(mw for bus, mw in powers if bus in area.cut_off(line))) > 50]
    events += [f"outage:{area.name}/{line}" for line in radial]
    return draw.choice(events + draw.sample(poles, min(1, len(poles))))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("results", type=Path)
    parser.add_argument("--events", type=int, default=24, help="every other one is its period's worst")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tieline", default="tieline")
    arguments = parser.parse_args()
    summary = json.loads((arguments.results / "summary.json").read_text())
    draw, first_area = random.Random(arguments.seed), next(iter(summary["areas"]))
    times = [row["time"] for row in period.rows(arguments.results / "areas" / first_area / "frequency.csv")]
    draw.shuffle(times)
    errors, excesses = [], []
    for count in range(arguments.events):
        cleared = period.read(arguments.case, arguments.results, times[count // 2 % len(times)])
        ours = simulate(arguments, cleared.time, some_event(cleared, draw) if count % 2 else None)
        event = Event(cleared, ours["event"])
        tool = in_tops if any(unit.is_hydro for area in cleared.areas for unit in area.units) else in_andes
        tool.replay(event)
        worst = max(ours["areas"], key=lambda area: max(area["fall_hz"], area["rise_hz"]) / area["limit_hz"])
        our_hz, their_hz = max(worst["fall_hz"], worst["rise_hz"]), event.farthest_hz[worst["area"]]
        errors.append(our_hz / their_hz - 1)
        excesses.append(max(event.farthest_hz[area["area"]] / area["limit_hz"] - 1 for area in ours["areas"]))
        name = tool.__name__.removeprefix("replay.in_").upper()
        print(
            f"{cleared.time} {ours['event']}: {our_hz:.4f} Hz, {name} {their_hz:.4f} Hz, {errors[-1]:+.2%}", flush=True
        )
    print(
        f"{len(errors)} events: ours is off by {min(errors):+.2%} to {max(errors):+.2%}; the worst is {max(excesses):+.2%} from its limit"
    )
    is_full = summary["settings"].get("security") == "full"
    return int(max(map(abs, errors)) > TOLERANCE or (is_full and max(excesses) > TOLERANCE))


if __name__ == "__main__":
    sys.exit(main())

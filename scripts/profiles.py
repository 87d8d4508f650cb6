"""Writes the examples' profiles: invented load, wind and sun.

Run it from the repository's root. The output depends only on the seeds below.
"""

import csv
import math
import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/Copenhagen")
# The series are drawn side by side, so many hours at a time. A longer case therefore starts as a shorter one does.
HOURS = 15 * 24
# The first instant and the number of hours. The quarter-hours start with the change of the clocks.
SUMMER = (datetime(2017, 6, 30, 22, tzinfo=UTC), HOURS)
SPANS = {"two-area": (SUMMER[0], 2 * HOURS), "quarter-hour": (datetime(2017, 10, 28, 22, tzinfo=UTC), 3 * 24 + 1)}


def wander(rng: random.Random, memory_h: float) -> Iterator[list[float]]:
    """A smooth random series with unit variance that forgets its past over `memory_h`."""
    keep = math.exp(-1 / memory_h)
    value, smooth = 0.0, 0.0
    while True:
        series = []
        for _ in range(HOURS):
            value = keep * value + math.sqrt(1 - keep * keep) * rng.gauss(0, 1)
            smooth += (value - smooth) / 3
            series.append(smooth)
        yield series


def bump(hour: float, centre: float, width: float) -> float:
    distance = min(abs(hour - centre), 24 - abs(hour - centre))
    return math.exp(-((distance / width) ** 2))


def load(time: datetime, noise: float) -> float:
    working = 1.0 if time.weekday() < 5 else 0.55
    day = 0.30 * bump(time.hour, 11, 4.5) + 0.23 * bump(time.hour, 19, 4)
    return min(0.99, 0.59 + working * day + 0.012 * noise)


def solar(time: datetime, cloud: float) -> float:
    height = max(0.0, math.cos((time.hour - 12.8) / 17 * math.pi))
    return height * height * (0.45 + 0.45 / (1 + math.exp(-2 * cloud)))


def write(area: Path) -> None:
    # Wind has a part that all areas of a case share.
    case = area.parents[1].name.replace("full-security", "two-area")
    shared, rng = random.Random(case), random.Random(f"examples/{case}/areas/{area.name}")
    sources = [wander(shared, 30), wander(rng, 20), wander(rng, 12), wander(rng, 16)]
    with (area / "profiles.csv").open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["time", "load", "wind", "solar"])
        start, hours = SPANS.get(area.parents[1].name, SUMMER)
        for hour in range(hours):
            if hour % HOURS == 0:
                drawn = zip(*map(next, sources), strict=True)
            weather, demand, gusts, clouds = next(drawn)
            time = (start + timedelta(hours=hour)).astimezone(ZONE)
            wind = 0.9 / (1 + math.exp(1.3 - 0.8 * weather - 0.5 * gusts))
            factors = [load(time, demand), wind, solar(time, clouds)]
            table.writerow([time.isoformat(timespec="minutes"), *(f"{x:.4f}" for x in factors)])


if __name__ == "__main__":
    for folder in sorted(Path("examples").glob("*/areas/*")):
        write(folder)

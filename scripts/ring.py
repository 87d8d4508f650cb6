"""Writes a case of N areas in a ring, for measuring how the clearing scales.

Usage: python3 scripts/ring.py N FOLDER

Each area is the west of the two-area example, with its own costs and its load shifted in time.
"""

import csv
import random
import shutil
import sys
from pathlib import Path

EXAMPLE = Path(__file__).parent.parent / "examples" / "two-area"
Rows = list[dict[str, str]]


def read(path: Path) -> Rows:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def write(path: Path, rows: Rows) -> None:
    with path.open("w", newline="") as file:
        table = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
        table.writeheader()
        table.writerows(rows)


def write_area(folder: Path, number: int, links: list[str]) -> None:
    rng = random.Random(number)
    shutil.copytree(EXAMPLE / "areas" / "west", folder, dirs_exist_ok=True)
    units, level = read(folder / "generators.csv"), rng.uniform(0.85, 1.15)
    for unit in units:
        unit["energy_cost"] = f"{float(unit['energy_cost']) * level * rng.uniform(0.95, 1.05):.2f}"
    write(folder / "generators.csv", units)

    rows, shift = read(folder / "profiles.csv"), 24 * rng.randrange(15) + rng.randrange(3)
    write(
        folder / "profiles.csv",
        [{**rows[(at + shift) % len(rows)], "time": row["time"]} for at, row in enumerate(rows)],
    )

    header = (folder / "area.toml").read_text().split("[terminals]")[0].replace('"west"', f'"{folder.name}"')
    terminals = "".join(f'{link} = "{units[0]["bus"]}"\n' for link in links)
    (folder / "area.toml").write_text(f"{header}[terminals]\n{terminals}")


def write_ring(count: int, folder: Path) -> None:
    market = (EXAMPLE / "market.toml").read_text().split("[[area]]")[0].replace("two-area", f"ring-{count}")
    for number in range(count):
        write_area(folder / "areas" / f"a{number}", number, [f"l{number}", f"l{(number - 1) % count}"])
        market += f'[[area]]\nname = "a{number}"\n\n[[link]]\nname = "l{number}"\ntechnology = "vsc"\n'
        market += f'from = "a{number}"\nto = "a{(number + 1) % count}"\n'
        market += "poles = 2\ncapacity_mw = 400.0\noverload = 0.2\ndroop = 0.04\n\n"
    (folder / "market.toml").write_text(market)


if __name__ == "__main__":
    if len(sys.argv) != 3 or not sys.argv[1].isdigit() or int(sys.argv[1]) < 2:
        sys.exit(__doc__)
    write_ring(int(sys.argv[1]), Path(sys.argv[2]))

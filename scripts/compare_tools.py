"""Sets Tieline's cost and prices beside PyPSA's on seeded networks, and beside pandapower's on seeded MATPOWER cases."""

import argparse
import importlib
import logging
import shutil
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from compare.program import Mismatch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("tool", choices=["pypsa", "pandapower"], help="they need different versions of pandas")
    parser.add_argument("--seeds", type=int, default=20, help="how many")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    tool = importlib.import_module(f"compare.with_{arguments.tool}")
    outcomes: Counter[str] = Counter()
    for seed in range(arguments.first, arguments.first + arguments.seeds):
        folder = Path(tempfile.mkdtemp(prefix=f"{arguments.tool}-{seed}-"))
        try:
            outcomes[tool.compare(arguments.program, seed, folder)] += 1
            shutil.rmtree(folder)
        except Mismatch as mismatch:
            print(f"seed {seed}, kept in {folder}: {mismatch}", flush=True)
            outcomes["different"] += 1
    for outcome, count in outcomes.most_common():
        print(f"{arguments.tool}: {count} {outcome}")
    if outcomes["different"]:
        raise SystemExit("the tools differ")


if __name__ == "__main__":
    main()

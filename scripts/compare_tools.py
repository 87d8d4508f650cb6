"""Sets Tieline's cost and prices beside PyPSA's on seeded networks, and beside pandapower's on seeded MATPOWER cases."""

import argparse
import logging
import shutil
import tempfile
import warnings
from collections import Counter
from pathlib import Path

from compare import with_pandapower, with_pypsa
from compare.program import Mismatch

TOOLS = {"pypsa": with_pypsa.compare, "pandapower": with_pandapower.compare}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program")
    parser.add_argument("--seeds", type=int, default=20, help="how many, for each tool")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--only", choices=TOOLS)
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")
    outcomes: Counter[tuple[str, str]] = Counter()
    for tool in [arguments.only] if arguments.only else TOOLS:
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            folder = Path(tempfile.mkdtemp(prefix=f"{tool}-{seed}-"))
            try:
                outcomes[tool, TOOLS[tool](arguments.program, seed, folder)] += 1
                shutil.rmtree(folder)
            except Mismatch as mismatch:
                print(f"{tool}, seed {seed}, kept in {folder}: {mismatch}", flush=True)
                outcomes[tool, "different"] += 1
    for (tool, outcome), count in sorted(outcomes.items()):
        print(f"{tool}: {count} {outcome}")
    if any(outcome == "different" for _, outcome in outcomes):
        raise SystemExit("the tools differ")


if __name__ == "__main__":
    main()

"""Validates the ENTSO-E documents of the quarter-hour example against ENTSO-E's schemas.

Usage: python3 tests/entsoe.py TIELINE XSD_FOLDER
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from lxml import etree

SCHEMAS = {"schedule": "iec62325-451-2-schedule_v5_2.xsd", "prices": "iec62325-451-3-publication_v7_3.xsd"}
CODES = {"north": "10YNL----------L", "south": "10YFR-RTE------C", "isle": "10Y1001A1001A82H"}
PARTY = "10X1001A1001A450"

tieline, folder = (Path(argument).resolve() for argument in sys.argv[1:])
with tempfile.TemporaryDirectory() as work:

    def run(command):
        subprocess.run([tieline, *command.split()], cwd=work, check=True, stdout=subprocess.DEVNULL)

    run("example quarter-hour case")
    market = Path(work, "case/market.toml")
    text = f'coordinator_eic = "{PARTY}"\n' + market.read_text().replace("[[link]]", f'[[link]]\neic = "{PARTY}"', 1)
    for area, code in CODES.items():
        entry = f'[[area]]\nname = "{area}"\n'
        text = text.replace(entry, f'{entry}eic = "{code}"\noperator_eic = "{PARTY}"\n')
    market.write_text(text)
    run("clear case --out results --security paper --work-limit 0 --time-limit 10 --quiet")
    run("export case results --out documents")
    for kind, schema in SCHEMAS.items():
        documents = [etree.parse(path) for path in Path(work, "documents").glob(f"*-{kind}.xml")]
        assert len(documents) == len(CODES)
        for document in documents:
            etree.XMLSchema(file=str(folder / schema)).assertValid(document)
    print(f"{len(CODES) * len(SCHEMAS)} ENTSO-E documents are valid")

"""What a worker does: one day."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from .._calling import call
from .._errors import InputError, NoScheduleError, TielineWarning
from .._native import VERSION
from .archive import pack, unpack, within

FAILURE_FILE = "failure.txt"


def clear_day(version: str, case: bytes, day: str, flags: dict[str, Any], state: bytes | None) -> bytes:
    """Returns its results, or else why it has none."""
    if version != VERSION:
        raise InputError(f"a worker has Tieline {VERSION}, and the study {version}")
    with tempfile.TemporaryDirectory(prefix="tieline-") as scratch, warnings.catch_warnings():
        # The case's warnings were given when the study began, and the day's are in its summary.
        warnings.simplefilter("ignore", TielineWarning)
        folder, before, out = (Path(scratch, name) for name in ("case", "before", "out"))
        unpack(case, folder)
        if state is not None:
            unpack(state, before)
        try:
            call("clear", [folder], {**flags, "day": day, "out": out, "start_from": state and before}, False, scratch)
        except NoScheduleError as error:
            out.mkdir(exist_ok=True)
            (out / FAILURE_FILE).write_text(str(error), encoding="utf-8")
        # A page for each day would be most of a study's size, and `tieline report` writes one at need.
        return pack(within(out, FAILURE_FILE, "*.json", "**/*.csv"))

"""A study's folder: the days that have ended, and the table that they make."""

from __future__ import annotations

import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _calling
from .._errors import InputError
from .._native import VERSION
from .archive import fingerprint, pack, pack_contents, unpack, within
from .plan import Piece
from .task import FAILURE_FILE

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
DAY_KEYS = ("status", "total_cost", "lower_bound", "gap")


class Record:
    def __init__(self, folder: _calling.Path, case: bytes, plan: list[Piece], cutting: dict[str, int]) -> None:
        self.folder, self.plan = Path(folder), plan
        own = {"format": FORMAT, "case": fingerprint(case), "first_day": plan[0].days[0], **cutting}
        path, self.version = self.folder / "study.json", VERSION
        if path.exists():
            earlier = json.loads(path.read_text(encoding="utf-8"))
            self.version = earlier.get("version", "0.1.0")
            if differing := [key for key in own if earlier.get(key) != own[key]]:
                raise InputError(
                    f"{self.folder} holds a study with another {' and '.join(differing)}; name a new folder"
                )
        elif self.folder.exists() and any(not entry.name.startswith(".") for entry in self.folder.iterdir()):
            raise InputError(f"{self.folder} holds files, but no study; name a new folder")
        else:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.folder.chmod(0o700)
            write_whole(path, json.dumps({**own, "version": VERSION}, indent=2))
        self.kept = sum(self.place(piece, day).exists() for piece in plan for day in piece.days)

    def require_own_version(self) -> None:
        """Another has other defaults, so its days do not compare with new ones."""
        if self.version.split(".")[:2] != VERSION.split(".")[:2]:
            raise InputError(f"{self.folder} holds a study of version {self.version}; name a new folder for more days")

    def place(self, piece: Piece, day: str) -> Path:
        name = day if day in piece.counted else f"{day}-warming-{piece.counted[0]}"
        return self.folder / piece.what_if.name / name

    def next_day(self, piece: Piece) -> str | None:
        return next((day for day in piece.days if not self.place(piece, day).exists()), None)

    def day_before(self, piece: Piece, day: str) -> str | None:
        """The last one before `day` that has a schedule."""
        earlier = piece.days[: piece.days.index(day)]
        return next((one for one in reversed(earlier) if not (self.place(piece, one) / FAILURE_FILE).exists()), None)

    def follows_failure(self, piece: Piece, day: str) -> bool:
        at = piece.days.index(day)
        return at > 0 and self.day_before(piece, day) != piece.days[at - 1]

    def state_before(self, piece: Piece, day: str) -> bytes | None:
        """After a day without a schedule the stores keep their levels, and all else starts as the case says."""
        if (before := self.day_before(piece, day)) is None:
            return None
        files = within(self.place(piece, before), "areas/*/state.csv")
        if not self.follows_failure(piece, day):
            return pack(files)
        return pack_contents((stores_alone(path, day), name) for path, name in files)

    def keep(self, piece: Piece, day: str, results: bytes) -> None:
        """A day's folder appears whole or not at all."""
        place = self.place(piece, day)
        partial = place.with_name(f".{place.name}")
        shutil.rmtree(partial, ignore_errors=True)
        unpack(results, partial)
        partial.rename(place)
        self.kept += 1

    def describe(self) -> str:
        return f"{self.kept} of {sum(len(piece.days) for piece in self.plan)} days cleared"

    def row(self, piece: Piece, day: str) -> dict[str, Any]:
        place, before = self.place(piece, day), self.day_before(piece, day)
        start = "day before" if before in piece.counted else "warm-up"
        if before is None or self.follows_failure(piece, day):
            start = "case"
        head = {**piece.what_if.values, "day": day, "starts_from": start}
        if (place / FAILURE_FILE).exists():
            return {**head, "status": "no_schedule", "remarks": (place / FAILURE_FILE).read_text(encoding="utf-8")}
        summary = json.loads((place / "summary.json").read_text(encoding="utf-8"))
        row = head | {key: summary[key] for key in DAY_KEYS} | {"security": summary["security"]["verdict"]}
        row |= {f"{kind}_cost": cost for kind, cost in summary["costs"].items()}
        for name, area in summary["areas"].items():
            frequency = {key: value for key, value in (area["frequency"] or {}).items() if "limit" not in key}
            frequency.pop("plane_loss", None)
            own = {key: area[key] for key in ("total_cost", "shed_mwh", "curtailed_mwh")} | frequency
            row |= {f"{name}.{key}": value for key, value in own.items()}
        return row | {"remarks": "; ".join(summary["warnings"]), "results": place.relative_to(self.folder).as_posix()}

    def table(self) -> pd.DataFrame:
        """Also written as `study.csv`."""
        import pandas as pd

        table = pd.DataFrame([self.row(piece, day) for piece in self.plan for day in piece.counted])
        write_whole(self.folder / "study.csv", table.to_csv(index=False, lineterminator="\n"))
        if failed := int((table["status"] == "no_schedule").sum()):
            _calling.warn(f"{failed} of {len(table)} days have no schedule; the column remarks says why")
        return table.assign(day=pd.to_datetime(table["day"]))


def stores_alone(state: Path, day: str) -> bytes:
    """The stores' rows of a state, moved to the start of `day`."""
    import pandas as pd

    summary = json.loads((state.parents[2] / "summary.json").read_text(encoding="utf-8"))
    table = pd.read_csv(state, dtype=str, keep_default_na=False)
    midnight = pd.Timestamp(day, tz=summary["settings"]["timezone"]).isoformat()
    text: str = table[table["kind"] == "store"].assign(time=midnight).to_csv(index=False)
    return text.encode()


def write_whole(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)

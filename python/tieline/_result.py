"""The results of one run, as tables."""

from __future__ import annotations

import json
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _calling, _network, _plots
from ._case import Stored
from ._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import pypsa
    from matplotlib.axes import Axes

# The columns that hold names, even where those look like numbers.
NAMES = (
    *("area", "bus", "component", "converter", "dc_line", "event", "from", "generator", "line", "link", "load", "name"),
    *("object", "offer", "outage", "renewable", "reserve", "schedule", "store", "subject", "technology", "to"),
)
# The tables that come from `tieline explain`, with their columns.
EXPLAINED = {"limits": ["area", "time", "limit", "object", "condition", "value", "bound", "price"]}


def read_table(path: Path) -> pd.DataFrame:
    import pandas as pd

    table = pd.read_csv(path, dtype=dict.fromkeys(NAMES, str), keep_default_na=False, na_values=[""])
    for column in table.columns.intersection(NAMES):
        # The apostrophe that keeps a spreadsheet from running a name.
        table[column] = table[column].replace(r"^'(?='*([-=+@#“„”]|//))", "", regex=True)
    return table


class Result:
    """A folder of results. `summary` is its `summary.json`."""

    def __init__(self, folder: _calling.Path) -> None:
        self.folder = Path(folder).absolute()
        self._case: Stored | None = None
        self._written = self._read_summary()
        try:
            self.summary: dict[str, Any] = json.loads(self._written)
        except ValueError as error:
            raise InputError(f"{self.folder / 'summary.json'}: cannot be read: {error}") from None

    def _read_summary(self) -> bytes:
        try:
            return (self.folder / "summary.json").read_bytes()
        except OSError as error:
            raise InputError(f"{self.folder / 'summary.json'}: cannot be read: {error}") from None

    def _own_folder(self) -> Path:
        if self._read_summary() != self._written:
            raise InputError(
                f"{self.folder} now holds a later run; open that with tieline.Result, or give each its own out"
            )
        return self.folder

    @classmethod
    def _of(cls, folder: Path, case: Stored) -> Result:
        result = cls(folder)
        result._case = case
        return result

    def __fspath__(self) -> str:
        return str(self._own_folder())

    def __repr__(self) -> str:
        gap = "no bound" if self.gap is None else f"gap {self.gap:.3%}"
        cost = f"{self.total_cost:,.0f} {self.summary['currency']}"
        return f"Result({self.summary['case']}, {self.summary['scheme']}, {cost}, {gap}, {self.status})"

    @property
    def total_cost(self) -> float:
        return float(self.summary["total_cost"])

    @property
    def gap(self) -> float | None:
        gap: float | None = self.summary["gap"]
        return gap

    @property
    def status(self) -> str:
        return str(self.summary["status"])

    @property
    def report(self) -> Path:
        return self._own_folder() / "report.html"

    @cached_property
    def _explanation(self) -> Any:
        return _calling.answer("explain", [self], {})

    @property
    def findings(self) -> list[str]:
        """Why the schedule is as it is, in a few sentences."""
        return list(self._explanation["findings"])

    @property
    def areas(self) -> list[str]:
        """Those whose files are in the folder."""
        return sorted(path.parent.name for path in self._own_folder().glob("areas/*/schedule.csv"))

    def _files(self, name: str) -> list[Path]:
        return [path for area in self.areas for path in self.folder.joinpath("areas", area).glob(f"{name}.csv")]

    def table(self, name: str) -> pd.DataFrame:
        """A result file by its name, with times in the market's zone. Those of the areas are joined, under `area`."""
        import pandas as pd

        if name in EXPLAINED:
            table = pd.DataFrame(self._explanation[name], columns=EXPLAINED[name])
        elif (self._own_folder() / f"{name}.csv").exists():
            table = read_table(self.folder / f"{name}.csv")
        elif files := self._files(name):
            parts = {path.parent.name: read_table(path) for path in files}
            filled = {area: part for area, part in parts.items() if len(part)} or parts
            # One table has an `area` of its own.
            label = "seen_from" if name == "neighbours" else "area"
            table = pd.concat(filled, names=[label]).reset_index(level=0).reset_index(drop=True)
        else:
            known = {path.stem for path in [*self.folder.glob("*.csv"), *self._files("*")]}
            raise InputError(f"there is no table {name!r}, but {', '.join(sorted(known))}")
        if "time" in table:
            zone = self.summary["settings"].get("timezone") or "UTC"
            table["time"] = pd.to_datetime(table["time"], utc=True, format="ISO8601").dt.tz_convert(zone)
        return table

    def series(self, name: str, column: str, area: str | None = None) -> pd.DataFrame:
        """One column of a table, with a row for each time and a column for each object.

        Where areas use the same name for different objects, the columns have the area as well.
        """
        table = self.table(name)
        if column not in table or "time" not in table:
            raise InputError(f"{name} has no column {column!r} by time, but {', '.join(table.columns)}")
        if area is not None and area not in self.areas:
            raise InputError(f"there is no area {area!r}, but {', '.join(self.areas)}")
        if area is not None and "area" in table:
            table = table[table["area"] == area]
        key = table.columns[table.columns.get_loc("time") + 1]
        keys = [key if key in NAMES else "area"]
        if table.duplicated(["time", *keys]).any():
            keys = list(dict.fromkeys(["area", *keys]))
        return table.pivot(index="time", columns=keys, values=column)

    def plot(self, what: str = "dispatch", area: str | None = None, ax: Axes | None = None) -> Axes:
        """Draws `dispatch`, `prices`, `flows`, `nadir`, `rocof` or `reserve`, for one area or for all."""
        if what not in _plots.PLOTS:
            raise InputError(f"there is no plot {what!r}, but {', '.join(_plots.PLOTS)}")
        return _plots.draw(self, what, area, ax)

    def write_to(self, network: pypsa.Network) -> None:
        """Puts the dispatch, the flows and the prices where PyPSA's own optimisation would."""
        origins = self._case and self._case.path / "import-map.csv"
        if not origins or not origins.exists():
            raise InputError("this result was not cleared from a PyPSA network, or from an import of one")
        _network.write(self, read_table(origins), network)

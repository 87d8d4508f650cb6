"""What `verify`, `compare`, `bench` and `diff` return."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ._case import Scratch
from ._result import Result, read_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Verdict:
    """What `tieline verify --json` prints. It is true if there is no violation."""

    summary: dict[str, Any]

    @property
    def violations(self) -> list[dict[str, Any]]:
        return list(self.summary["violations"])

    def __bool__(self) -> bool:
        return not self.violations

    def __repr__(self) -> str:
        return f"Verdict({len(self.violations)} violations, {len(self.summary['exposures'])} exposures)"

    def table(self) -> pd.DataFrame:
        """Each violation, exposure and warning."""
        import pandas as pd

        rows = [
            {"kind": kind, **one} for kind in ("violation", "exposure", "warning") for one in self.summary[kind + "s"]
        ]
        return pd.DataFrame(rows, columns=["kind", "rule", "area", "time", "object", "size", "unit"])


@dataclass(frozen=True, eq=False)
class Comparison(Mapping[str, Result]):
    """Each scheme's result, by its name."""

    folder: Path
    results: dict[str, Result]

    def __getitem__(self, scheme: str) -> Result:
        return self.results[scheme]

    def __iter__(self) -> Iterator[str]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def table(self) -> pd.DataFrame:
        """`compare.csv`."""
        return read_table(self.folder / "compare.csv")

    def totals(self) -> pd.DataFrame:
        """Each metric of the whole market and the whole run, by scheme."""
        table = self.table()
        whole = table[table["subject"].isna() & table["day"].isna()]
        return whole.pivot(index="metric", columns="scheme", values="value").loc[whole["metric"].unique(), list(self)]

    def plot(self, metric: str = "total_cost", ax: Axes | None = None) -> Axes:
        """How far each scheme is from `no-spc`."""
        values = self.totals().loc[metric]
        axes: Axes = (values - values["no-spc"]).plot.barh(ax=ax, xlabel=f"{metric}, change against no-spc")
        return axes


@dataclass(frozen=True)
class Benchmark:
    """`summary` is `bench.json`."""

    folder: Path
    summary: dict[str, Any] = field(repr=False)
    _scratch: Scratch = field(repr=False)

    def table(self) -> pd.DataFrame:
        """One row for each contestant."""
        import pandas as pd

        return pd.json_normalize(self.summary["entries"]).drop(columns="course").set_index("contestant")

    def plot(self, ax: Axes | None = None) -> Axes:
        axes: Axes = self.table()["wall_seconds"].plot.barh(ax=ax, xlabel="seconds")
        return axes


@dataclass(frozen=True)
class Difference:
    """`summary` is what `tieline diff --json` prints."""

    page: Path
    summary: dict[str, Any]
    _scratch: Scratch

    @property
    def findings(self) -> list[str]:
        return list(self.summary["findings"])

    def __repr__(self) -> str:
        return "\n".join(self.findings)

    def table(self) -> pd.DataFrame:
        """Each figure that differs."""
        import pandas as pd

        columns = ["topic", "area", "object", "quantity", "first", "second", "change"]
        return pd.DataFrame(self.summary["changes"], columns=columns)

"""Cases that are not yet files: tables in memory, and PyPSA's networks."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from . import _calling
from ._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import pypsa

# The keywords that go to the import of a network, and not to the command.
IMPORT_FLAGS = (
    "accept_differences",
    "assume_dynamics",
    "asynchronous",
    "cost_segments",
    "first_day",
    "keep_areas",
    "lost_load_cost",
    "nominal_hz",
)


class Area:
    """One operator's data: the keys of `area.toml`, and each table under its file's name."""

    def __init__(self, settings: Mapping[str, Any] | None = None, **tables: pd.DataFrame) -> None:
        self.settings, self.tables = dict(settings or {}), tables


@dataclass
class Case:
    """The keys of `market.toml`, and the areas by name. The format and the list of areas may be left out."""

    market: Mapping[str, Any]
    areas: Mapping[str, Area]

    def write(self, folder: _calling.Path) -> Path:
        """Writes it to a new folder, as the command reads it."""
        folder = Path(folder)
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty")
        write_toml(folder / "market.toml", {"area": [{"name": name} for name in self.areas], **self.market})
        for name, area in self.areas.items():
            if Path(name).name != name or name == "..":
                raise InputError(f"{name!r} cannot be the name of an area's folder")
            write_toml(folder / "areas" / name / "area.toml", {"name": name, **area.settings})
            for table, frame in area.tables.items():
                write_table(folder / "areas" / name / f"{table}.csv", frame)
        return folder


Source: TypeAlias = "_calling.Path | Case | pypsa.Network"


def plain(value: Any) -> Any:
    """Without NumPy's types, and without keys that have no value."""
    if isinstance(value, Mapping):
        return {key: plain(one) for key, one in value.items() if one is not None}
    if isinstance(value, list | tuple):
        return [plain(one) for one in value]
    if hasattr(value, "to_dict") and hasattr(value, "columns"):
        frame = value.reset_index() if value.index.name else value
        return [plain(row.dropna().to_dict()) for _, row in frame.astype(object).iterrows()]
    return value.tolist() if hasattr(value, "tolist") else value


def write_toml(path: Path, keys: Mapping[str, Any]) -> None:
    import tomli_w

    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.write_text(tomli_w.dumps({"format": 1, **plain(keys)}), encoding="utf-8")
    except TypeError as error:
        raise InputError(f"{path.name} of {path.parent.name}: {error}") from None


def write_table(path: Path, frame: pd.DataFrame) -> None:
    """An index of times or of names is a column like any other."""
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{path.stem} of area {path.parent.name!r} is a {type(frame).__name__}, and no DataFrame")
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    label = "time" if isinstance(frame.index, pd.DatetimeIndex) else frame.index.name or "name"
    is_counter = frame.index.name is None and pd.api.types.is_integer_dtype(frame.index)
    frame.to_csv(path, index=not is_counter and label not in frame.columns, index_label=label)


@contextmanager
def series_kept(network: pypsa.Network) -> Iterator[None]:
    """PyPSA's export drops a series that equals its attribute's default, and the static value would then count.

    So for the time of an export, that is the default too.
    """
    import pandas as pd

    originals = []
    try:
        for component in network.components:
            for attribute, frame in component.dynamic.items():
                if attribute in component.static and attribute in component.defaults.index:
                    default = component.defaults.at[attribute, "default"]
                    is_default = frame.isna() if pd.isna(default) else frame.eq(default)
                    if len(names := frame.columns[is_default.all()].intersection(component.static.index)):
                        originals.append((component.static, attribute, component.static[attribute].copy()))
                        component.static.loc[names, attribute] = default
        yield
    finally:
        for static, attribute, values in originals:
            static[attribute] = values


class Scratch:
    """A temporary folder that lasts as long as anything refers to it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="tieline-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


class Stored:
    """A case as files. It takes the keywords of an import out of `flags`."""

    def __init__(self, case: Source, flags: dict[str, Any]) -> None:
        self.scratch = Scratch()
        self.path, self.days = self.scratch.path / "case", 1
        if isinstance(case, Case):
            case.write(self.path)
        elif hasattr(case, "export_to_netcdf"):
            self.take_network(case, {flag: flags.pop(flag) for flag in IMPORT_FLAGS if flag in flags})
        elif isinstance(case, str) or hasattr(case, "__fspath__"):
            self.path = Path(case).absolute()
        else:
            raise InputError(f"a case is a path, a tieline.Case or a pypsa.Network, and not a {type(case).__name__}")

    def take_network(self, network: pypsa.Network, flags: Mapping[str, Any]) -> None:
        source = self.scratch.path / "network.nc"
        with series_kept(network):
            network.export_to_netcdf(source)
        imported = self.answer("import", ["pypsa", source], {**flags, "out": self.path})
        self.days = imported["days"]
        for difference in imported["differences"]:
            _calling.warn(f"the case differs from the network: {difference}")

    def answer(
        self,
        command: str,
        operands: list[_calling.Path],
        flags: Mapping[str, Any],
        progress: _calling.Progress = False,
    ) -> Any:
        return _calling.answer(command, operands, flags, progress, str(self.scratch.path))

    def out(self, folder: _calling.Path | None) -> Path:
        return self.scratch.path / "results" if folder is None else Path(folder).absolute()

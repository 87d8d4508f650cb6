"""A result's plots, on Matplotlib's axes."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from ._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from ._result import Result


def summed(table: pd.DataFrame, column: str, by: str) -> pd.DataFrame:
    return table.pivot_table(index="time", columns=by, values=column, aggfunc="sum")


def held(result: Result, frame: pd.DataFrame) -> pd.DataFrame:
    """With the end of the last period, so that each value shows for its whole period."""
    import pandas as pd

    end = frame.index[-1:] + pd.Timedelta(minutes=result.summary["settings"]["period_minutes"])
    return frame.reindex(frame.index.append(end), method="ffill")


def lines(result: Result, ax: Axes, frame: pd.DataFrame, limits: pd.DataFrame | None = None) -> None:
    for name, values in held(result, frame).items():
        (line,) = ax.step(values.index, values, where="post", label=str(name))
        if limits is not None:
            ax.axhline(limits[name].max(), color=line.get_color(), linestyle="--", linewidth=1)


def dispatch(result: Result, table: Callable[[str], pd.DataFrame], ax: Axes) -> str:
    import pandas as pd

    stores = table("storage")
    parts = [
        table("generators").fillna({"technology": "units"}),
        table("renewables").fillna({"technology": "renewables"}),
        stores.assign(output_mw=stores["discharge_mw"] - stores["charge_mw"], technology="storage"),
    ]
    layers = held(result, summed(pd.concat(part for part in parts if len(part)), "output_mw", "technology").fillna(0))
    # The steadiest lie lowest.
    layers = layers[(layers.std() / layers.abs().mean()).dropna().sort_values().index]
    colours = [f"C{at}" for at in range(layers.shape[1])]
    ax.stackplot(layers.index, layers.clip(lower=0).T, labels=layers.columns, colors=colours, step="post")
    ax.stackplot(layers.index, layers.clip(upper=0).T, colors=colours, step="post")
    demand = held(result, table("loads").groupby("time")[["demand_mw"]].sum())
    ax.step(demand.index, demand, where="post", color="black", label="demand")
    return "MW"


def prices(result: Result, table: Callable[[str], pd.DataFrame], ax: Axes) -> str:
    lines(result, ax, table("prices").pivot_table(index="time", columns="area", values="price"))
    return f"{result.summary['currency']} per MWh, the mean of buses"


def flows(result: Result, table: Callable[[str], pd.DataFrame], ax: Axes) -> str:
    lines(result, ax, summed(table("links"), "flow_mw", "link"))
    return "MW"


def of_frequency(column: str, limit: str, unit: str) -> Callable[[Result, Callable[[str], pd.DataFrame], Axes], str]:
    def plot(result: Result, table: Callable[[str], pd.DataFrame], ax: Axes) -> str:
        rows = table("frequency")
        lines(result, ax, summed(rows, column, "area"), summed(rows, limit, "area") if limit else None)
        return unit

    return plot


PLOTS = {
    "dispatch": dispatch,
    "prices": prices,
    "flows": flows,
    "nadir": of_frequency("simulated_nadir_hz", "nadir_limit_hz", "Hz from nominal"),
    "rocof": of_frequency("rocof_hz_per_s", "rocof_limit_hz_per_s", "Hz/s"),
    "reserve": of_frequency("reserve_mw", "", "MW"),
}


def draw(result: Result, what: str, area: str | None, ax: Axes | None) -> Axes:
    from matplotlib import dates, pyplot

    if area is not None and area not in result.areas:
        raise InputError(f"there is no area {area!r}, but {', '.join(result.areas)}")

    def table(name: str) -> pd.DataFrame:
        rows = result.table(name)
        rows = rows if area is None else rows[(rows.filter(["area", "from", "to"]) == area).any(axis=1)]
        if rows.empty and name in ("links", "frequency", "prices"):
            raise InputError(f"there is nothing to plot, since the table {name} has no rows for it")
        return rows

    axes: Axes = ax or pyplot.subplots(figsize=(9, 3.5), layout="constrained")[1]
    axes.set(ylabel=PLOTS[what](result, table, axes), title=what if area is None else f"{what}, {area}")
    zone = result.summary["settings"].get("timezone") or "UTC"
    locator = dates.AutoDateLocator(tz=zone)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, tz=zone))
    axes.margins(x=0)
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return axes

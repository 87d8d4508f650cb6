"""Results, written back into the PyPSA network that they were cleared from."""

from __future__ import annotations

from functools import cache
from typing import TYPE_CHECKING

from ._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    import pypsa

    from ._result import Result


def periods(times: pd.DatetimeIndex, snapshots: pd.Index) -> pd.Index:
    """The snapshot of each period. One without a zone is in UTC, and those without dates are counted."""
    import pandas as pd

    if isinstance(snapshots, pd.DatetimeIndex):
        instants = times.tz_convert(snapshots.tz)
        # A weather year has no 29 February, which is then cleared without demand.
        if (instants.isin(snapshots) | ((instants.month == 2) & (instants.day == 29))).all():
            return instants
    if len(times) != len(snapshots):
        raise InputError(f"the {len(times)} periods from {times[0]} are not among the network's snapshots")
    return snapshots


def write(result: Result, origins: pd.DataFrame, network: pypsa.Network) -> None:
    """Each row of `origins` adds one column of the results, times a factor and plus an offset, to one output."""
    import pandas as pd

    series = cache(result.series)
    prices = series("prices", "price")
    snapshots = periods(prices.index, network.snapshots)
    outputs: dict[tuple[str, str], dict[str, pd.Series]] = {}
    for row in origins.itertuples():
        if row.name not in network.components[row.component].static.index:
            raise InputError(f"the network has no {row.name!r} among its {row.component}, so it is not the one cleared")
        # What a what-if has removed, or the case has no need of, does nothing.
        cleared = series(row.table, row.column).get(row.object)
        values = pd.Series(0.0 if cleared is None else cleared.to_numpy() * row.factor + row.offset, snapshots)
        own = outputs.setdefault((row.component, row.attribute), {})
        own[row.name] = own.get(row.name, 0.0) + values

    hours = result.summary["settings"]["period_minutes"] / 60
    # PyPSA's price is per unit of its weighting, and ours per hour.
    weights = network.snapshot_weightings["objective"].reindex(snapshots) / hours
    known = prices.columns.intersection(network.components["buses"].static.index)
    outputs["buses", "marginal_price"] = dict(prices[known].set_axis(snapshots).div(weights, axis=0).items())
    for (component, attribute), columns in outputs.items():
        names = network.components[component].static.index
        frame = pd.DataFrame(columns).reindex(index=network.snapshots, columns=names[names.isin(columns)])
        network.components[component].dynamic[attribute] = frame
    write_far_ends(network)
    write_switching(network)
    write_sizes(network)


def write_far_ends(network: pypsa.Network) -> None:
    """What a link delivers follows from what it takes."""
    links = network.components["links"]
    taken = links.dynamic["p0"]
    for port in (column[3:] for column in links.static.filter(regex=r"^bus[1-9]\d*$")):
        efficiency = network.get_switchable_as_dense("Link", "efficiency" if port == "1" else f"efficiency{port}")
        is_used = links.static.loc[taken.columns, f"bus{port}"].fillna("") != ""
        links.dynamic[f"p{port}"] = -taken * efficiency[taken.columns] * is_used


def write_switching(network: pypsa.Network) -> None:
    """PyPSA's statistics take the costs of starts and stops from these."""
    generators = network.components["generators"]
    status = generators.dynamic["status"]
    was_online = (generators.static.loc[status.columns, "up_time_before"] > 0).astype(float)
    change = status - status.shift().fillna(was_online)
    generators.dynamic["start_up"], generators.dynamic["shut_down"] = change.clip(lower=0), (-change).clip(lower=0)


def write_sizes(network: pypsa.Network) -> None:
    """Nothing was extended, so each size is the optimal one."""
    for component in network.components:
        for size in ("p_nom", "s_nom", "e_nom"):
            if f"{size}_opt" in component.static:
                component.static[f"{size}_opt"] = component.static[size]

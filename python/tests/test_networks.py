"""Results that are written into a network are checked by PyPSA's own rules."""

import pandas as pd
import pytest
from compare.networks import Builder

import tieline


def intake(network):
    """By snapshot and bus, what is given less what is taken."""
    parts = []
    for kind in ("generators", "loads", "storage_units", "stores"):
        static, power = getattr(network, kind), getattr(network, f"{kind}_t")["p"]
        parts.append((power * static["sign"][power.columns]).rename(columns=static["bus"]))
    for kind in ("lines", "transformers", "links"):
        static, series = getattr(network, kind), getattr(network, f"{kind}_t")
        for port in (port for port in "012" if f"bus{port}" in static and len(static)):
            parts.append(-series[f"p{port}"].rename(columns=static[f"bus{port}"]))
    return pd.concat(parts, axis=1).T.groupby(level=0).sum()


@pytest.mark.parametrize("seed", range(6))
def test_a_network_takes_back_a_dispatch_that_balances_at_its_own_cost(seed):
    network, solved = Builder(seed).build(), Builder(seed).build()
    solved.optimize(solver_name="highs", solver_options={"mip_rel_gap": 1e-7})
    result = tieline.clear(network, gap=1e-6, lost_load_cost=1e6, method="central")
    assert result.total_cost == pytest.approx(solved.objective, rel=1e-5)

    result.write_to(network)
    assert intake(network).abs().max().max() < 1e-3
    assert network.buses_t.marginal_price.notna().all().all()
    assert network.generators_t.p.index.equals(network.snapshots)


def test_another_network_is_refused():
    result, other = tieline.clear(Builder(0).build(), work_limit=0), Builder(0).build()
    other.remove("Generator", other.generators.index[0])
    with pytest.raises(tieline.InputError, match="not the one cleared"):
        result.write_to(other)

"""Results that are written into a network are checked by PyPSA's own rules."""

import pandas as pd
import pypsa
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


def one_bus():
    """Demand is 100 MW for four hours."""
    network = pypsa.Network()
    network.set_snapshots(pd.date_range("2030-01-01", periods=4, freq="h"))
    network.add("Bus", "town")
    network.add("Load", "town", bus="town", p_set=100)
    network.add("Generator", "dear", bus="town", p_nom=100, marginal_cost=50)
    return network


def test_a_series_that_equals_its_default_counts():
    network = one_bus()
    network.add("Generator", "cheap", bus="town", p_nom=100, marginal_cost=10, p_max_pu=0.5)
    network.generators_t.p_max_pu["cheap"] = 1.0
    assert tieline.clear(network).total_cost == pytest.approx(4000)
    assert network.generators.at["cheap", "p_max_pu"] == 0.5


@pytest.mark.parametrize("is_new_api", [False, True])
def test_the_networks_statistics_count_starts(is_new_api):
    with pypsa.option_context("api.new_components_api", is_new_api):
        network = one_bus()
        start = {"committable": True, "start_up_cost": 9000, "up_time_before": 0, "down_time_before": 5}
        network.add("Generator", "cheap", bus="town", p_nom=100, p_min_pu=0.2, marginal_cost=1.5, **start)
        tieline.clear(network).write_to(network)
        assert network.statistics.opex().sum() == pytest.approx(9600)
        assert network.statistics.optimal_capacity().sum() == pytest.approx(200)


def test_a_network_that_would_differ_needs_consent():
    network = one_bus()
    network.add("GlobalConstraint", "co2", constant=0)
    with pytest.raises(tieline.InputError, match="accept.differences"):
        tieline.clear(network)
    with pytest.warns(tieline.TielineWarning, match="global constraints"):
        assert tieline.clear(network, accept_differences=True).total_cost == pytest.approx(20_000)

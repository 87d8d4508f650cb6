"""One seeded network, in PyPSA and in Tieline."""

from pathlib import Path

import pandas as pd
import pypsa

from .networks import Builder
from .program import Answer, Mismatch, answer, require_cost

TRADE_MW = 1.0


def optimum(network: pypsa.Network) -> float | None:
    options = {"mip_rel_gap": 1e-7, "output_flag": False, "threads": 1}
    _, condition = network.optimize(solver_name="highs", io_api="direct", solver_options=options, log_to_console=False)
    return float(network.objective) if condition == "optimal" else None


def require_prices(seed: int, solved: pypsa.Network, ours: Answer) -> str:
    """Where prices are not unique, ours are right if trading at them at every bus saves PyPSA nothing."""
    hours = (solved.snapshots[1] - solved.snapshots[0]).total_seconds() / 3600
    prices = pd.DataFrame(ours.prices, solved.snapshots).mul(hours / solved.snapshot_weightings["objective"], axis=0)
    if (prices - solved.buses_t.marginal_price[prices.columns]).abs().max().max() <= 0.01:
        return "equal in cost and prices"
    trading = Builder(seed).build()
    for bus in prices.columns:
        trading.add("Generator", f"trade {bus}", bus=bus, p_nom=TRADE_MW, p_min_pu=-1, marginal_cost=prices[bus])
    saving = solved.objective - (optimum(trading) or 0)
    if saving > 0.001 * TRADE_MW * hours * prices.size:
        raise Mismatch(f"trading at our prices saves {saving:.3f}")
    return "equal in cost, with other prices that are optimal too"


def compare(program: str, seed: int, folder: Path) -> str:
    builder = Builder(seed)
    network, source = builder.build(), folder / ("network.nc" if seed % 2 else "network")
    (network.export_to_netcdf if seed % 2 else network.export_to_csv_folder)(source)
    theirs = optimum(network)
    try:
        ours = answer(program, "pypsa", source, "central" if seed % 3 == 0 else "decomposed")
    except Mismatch as refusal:
        if theirs is None and "no feasible" in str(refusal):
            return "without a solution in both"
        raise
    if theirs is None:
        if not ours.sheds_load:
            raise Mismatch("PyPSA finds no solution")
        return "without a solution in both"
    if ours.bound - 0.05 <= theirs < ours.cost - 1e-5 * abs(theirs) - 0.05:
        require_cost(answer(program, "pypsa", source, "central"), theirs)
        return "equal in cost centrally, while the decomposed search ends short of it and says so"
    require_cost(ours, theirs)
    if network.generators["committable"].any():
        return "equal in cost, with commitment, for which PyPSA has no prices"
    return require_prices(seed, network, ours)

import pandas as pd
import pytest

import tieline


@pytest.fixture
def pair():
    """`a` gives its own 100 MW and 40 of `b`'s at 10, and `b` the other 60 at 30, on the day that has 25 hours."""
    times = pd.date_range("2030-10-27", periods=25 + 4 * 24, freq="h", tz="Europe/Berlin")

    def area(cost):
        fixed = dict.fromkeys(["min_mw", "min_up_h", "min_down_h", "startup_cost", "shutdown_cost"], 0)
        ramps = dict.fromkeys(["ramp_up_mw_per_h", "ramp_down_mw_per_h"])
        unit = {"bus": "NA", "max_mw": 500, "energy_cost": cost, **fixed, **ramps}
        load = {"name": "007", "bus": "NA", "peak_mw": 100, "profile": "flat", "lost_load_cost": 1000}
        return tieline.Area(
            {"terminals": {"cable": "NA"}},
            generators=pd.DataFrame([unit], index=["=unit"]),
            loads=pd.DataFrame([load]),
            profiles=pd.DataFrame({"flat": 1.0}, index=times),
        )

    links = pd.DataFrame([{"name": "cable", "from": "a", "to": "b", "technology": "vsc", "capacity_mw": 40}])
    return tieline.Case(
        {"timezone": "Europe/Berlin", "scheme": "no-spc", "link": links}, {"a": area(10), "b": area(30)}
    )


@pytest.fixture
def example(tmp_path):
    return tieline.example("two-area", tmp_path / "case")

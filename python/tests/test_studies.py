"""Studies, on real worker processes."""

import os
import signal

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import tieline

CAPACITY = "link.cable.capacity_mw"


def test_28_days_give_the_same_table_although_a_worker_is_killed(example, tmp_path):
    undisturbed = tieline.study(example, tmp_path / "undisturbed", days=28, workers=2, work_limit=0)
    assert undisturbed["starts_from"].value_counts().to_dict() == {"day before": 24, "warm-up": 3, "case": 1}
    # The first piece is what one run of seven days gives.
    week = tieline.clear(example, days=7, work_limit=0, threads=1)
    assert undisturbed["total_cost"][:7].tolist() == pytest.approx(
        [day["total_cost"] for day in week.summary["days"]], rel=1e-6
    )

    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster) as client:
        workers, killed = client.run(os.getpid), []

        def kill_halfway(line):
            if line.startswith("15 of"):
                busy = next(worker for worker, tasks in client.processing().items() if tasks)
                killed.append(workers[busy])
                os.kill(killed[0], signal.SIGKILL)

        address = cluster.scheduler_address
        disturbed = tieline.study(
            example, tmp_path / "disturbed", days=28, cluster=address, work_limit=0, progress=kill_halfway
        )
        assert len(killed) == 1 and killed[0] not in client.run(os.getpid).values()
    pd.testing.assert_frame_equal(disturbed, undisturbed, check_exact=True)


def test_a_grid_resumes_and_keeps_days_without_a_schedule(pair, tmp_path):
    # With 10 MW, the link cannot take away what the unit must give.
    flags = {
        "days": 3,
        "piece_days": 2,
        "workers": 2,
        "set": {"areas.a.generators.*.must_run": 1, "areas.a.generators.*.min_mw": 130},
    }
    out, lines = tmp_path / "study", []

    def stop_early(line):
        if line.startswith("2 of"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        tieline.study(pair, out, grid={CAPACITY: [40]}, progress=stop_early, **flags)
    with pytest.warns(tieline.TielineWarning, match="3 of 9 days have no schedule"):
        table = tieline.study(pair, out, grid={CAPACITY: [10, 40, 70]}, progress=lines.append, **flags)
    assert lines[0] == "2 of 12 days cleared"
    assert table["status"][:3].eq("no_schedule").all() and table["remarks"][:3].str.contains("cannot meet").all()
    assert table["total_cost"][3:].tolist() == pytest.approx(
        [cost * hours for cost in (3200, 2600) for hours in (25, 24, 24)]
    )
    assert tieline.Result(out / table["results"][8]).summary["settings"]["set"][-1] == f"{CAPACITY}=70"

    pair.areas["a"].tables["loads"]["peak_mw"] = 101
    with pytest.raises(tieline.InputError, match="another case"):
        tieline.study(pair, out, grid={CAPACITY: [70]}, **flags)


def test_a_bad_what_if_is_refused_before_any_work(pair, tmp_path):
    with pytest.raises(tieline.InputError, match="capacity_mw"):
        tieline.study(pair, tmp_path / "study", days=2, grid={"link.cable.capacity": [1, 2]})
    with pytest.raises(tieline.InputError, match="profiles"):
        tieline.study(pair, tmp_path / "study", days=30)
    assert not (tmp_path / "study").exists()


def test_a_lake_is_spent_once_over_pieces_and_days_without_a_schedule(pair, tmp_path):
    tables = pair.areas["b"].tables
    lake = {"bus": "NA", "charge_mw": 0, "discharge_mw": 20, "max_mwh": 900, "initial_mwh": 900, "final_mwh": 0}
    tables["storage"] = pd.DataFrame([lake], index=["lake"])
    # On the second day, a unit must give more than anything can take.
    tables["profiles"]["least"] = 450.0 * (tables["profiles"].index.day == 28)
    tables["generators"] = tables["generators"].assign(min_mw="least", must_run=1)
    with pytest.warns(tieline.TielineWarning, match="1 of 4 days have no schedule"):
        table = tieline.study(pair, tmp_path, days=4, piece_days=1, workers=1)
    stores = [tieline.Result(tmp_path / folder).table("storage") for folder in table["results"].dropna()]
    assert sum(day["discharge_mw"].sum() for day in stores) == pytest.approx(900)

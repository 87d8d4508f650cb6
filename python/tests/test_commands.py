import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import tieline


def test_tables_in_memory_clear_as_worked_by_hand(pair):
    result = tieline.clear(pair)
    assert result.total_cost == pytest.approx(25 * 3200)
    assert tieline.verify(result) and tieline.verify(pair, result.folder)
    units = result.table("generators")
    assert str(units["time"].dt.tz) == "Europe/Berlin" and units["time"].nunique() == 25
    assert set(units["generator"]) == {"=unit"} and set(result.table("loads")["load"]) == {"007"}
    assert result.series("prices", "price")["b", "NA"].tolist() == pytest.approx([30] * 25)
    assert result.series("generators", "output_mw", "a")["=unit"].tolist() == pytest.approx([140] * 25)
    assert result.table("limits")["price"].tolist() == pytest.approx([20] * 25)
    assert "cable" in result.findings[0]


def test_a_what_if_is_recorded_and_set_against_the_case(pair):
    before, after = tieline.clear(pair), tieline.clear(pair, set={"link.cable.capacity_mw": 70})
    assert after.summary["settings"]["set"] == ["link.cable.capacity_mw=70"]
    difference = tieline.diff(before, after)
    assert difference.summary["cost"]["change"] == pytest.approx(-25 * 30 * 20)
    assert difference.page.exists() and "flows" in set(difference.table()["topic"])


def test_errors_carry_the_readers_messages(pair, tmp_path):
    with pytest.raises(tieline.InputError, match="--time-limit"):
        tieline.clear(pair, time_limt=5)
    with pytest.raises(tieline.InputError, match="market.toml"):
        tieline.clear(tmp_path / "nowhere")
    with pytest.raises(tieline.NoScheduleError, match="cannot meet"):
        tieline.clear(pair, set={"areas.a.generators.*.must_run": 1, "areas.a.generators.*.min_mw": 400})
    with pytest.raises(tieline.InputError, match="generators"):
        tieline.clear(pair).table("generator")
    pair.areas["a"].tables["storages"] = pair.areas["a"].tables["loads"]
    with pytest.raises(tieline.InputError, match="did you mean"):
        tieline.clear(pair)
    pair.areas["a"].tables["remarks"] = pair.areas["a"].tables.pop("storages")
    with pytest.warns(tieline.TielineWarning, match="remarks.csv: is not used"):
        tieline.clear(pair)
    for area in pair.areas.values():
        area.tables["generators"]["max_mw"] = "large"
    with pytest.raises(tieline.InputError, match="^case/areas/a/generators.csv, line 2, column max_mw") as raised:
        tieline.clear(pair)
    assert len(raised.value.messages) >= 2


def test_a_result_does_not_read_a_later_run(pair, tmp_path):
    first = tieline.clear(pair, out=tmp_path / "out")
    second = tieline.clear(pair, out=tmp_path / "out", set={"link.cable.capacity_mw": 70})
    assert second.table("links")["flow_mw"].max() == pytest.approx(70)
    for read in (lambda: first.table("links"), lambda: first.findings, lambda: tieline.diff(first, second)):
        with pytest.raises(tieline.InputError, match="a later run"):
            read()


def test_a_schedule_that_was_altered_fails(pair):
    result = tieline.clear(pair)
    file = result.folder / "areas/a/generators.csv"
    file.write_text(file.read_text().replace("140.0", "150.0", 1))
    verdict = tieline.verify(result)
    assert not verdict and "a" in set(verdict.table()["area"])


def test_comparisons_benchmarks_and_plots(example, pair):
    schemes = tieline.compare(example, work_limit=0, look_ahead_hours=0)
    assert schemes.totals().loc["total_cost", "bilateral"] == pytest.approx(schemes["bilateral"].total_cost)
    assert len(schemes.plot().patches) == 4
    for what in ("dispatch", "prices", "flows", "nadir", "rocof", "reserve"):
        assert all(schemes["bilateral"].plot(what, area).get_legend().texts for area in (None, "east"))
    assert tieline.bench(pair, only="decomposed,central").table()["cost"].tolist() == pytest.approx([25 * 3200] * 2)


def test_other_threads_run_while_it_clears_and_ctrl_c_stops_it(example, tmp_path):
    # A job in a shell's background starts with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    has_schedule = threading.Event()

    def interrupt():
        has_schedule.wait()
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        tieline.clear(
            example, out=tmp_path / "out", days=2, gap=0, progress=lambda line: "cost" in line and has_schedule.set()
        )
    assert tieline.Result(tmp_path / "out").status == "interrupted"


def test_the_command_comes_with_it(example, tmp_path):
    def run(*arguments):
        return subprocess.run(
            [Path(sys.executable).with_name("tieline"), *arguments], capture_output=True, text=True, check=False
        )

    assert run("--version").stdout.split() == ["tieline", tieline.__version__]
    assert run("check", tmp_path / "nowhere").returncode == 2
    assert run("clear", example, "--out", tmp_path / "out", "--work-limit", "0").returncode == 0
    assert tieline.Result(tmp_path / "out").total_cost == tieline.clear(example, work_limit=0).total_cost


def test_a_split_case_clears_with_an_agent_for_each_operator(tmp_path):
    whole = tieline.example("three-area", tmp_path / "whole")
    rows = "".join(f"west,w{bus},{'fjord' if bus < 4 else 'plain'}\n" for bus in range(1, 7))
    (tmp_path / "operators.csv").write_text("area,bus,operator\n" + rows)
    result = tieline.clear(tieline.split(whole, tmp_path / "operators.csv", tmp_path / "parts"), gap=0.02)
    assert set(result.table("generators")["area"]) == {"east", "fjord", "island", "plain"}
    assert tieline.verify(result)

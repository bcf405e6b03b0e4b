"""The charts and the trace of made-up timelines."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up_timelines import ACTIVITIES, TICK, run_with_timeline

from pdes_mpi import InputError
from pdes_mpi.views.charts import ranks
from pdes_mpi.views.export import export
from pdes_mpi.views.report import report


def staircase(count, ticks=60):
    """The odd ranks are 5 ahead of the even ones."""
    return 2.0 * np.arange(ticks)[:, np.newaxis] + 5 * (np.arange(count) % 2)


def lines_of(axes):
    return {line.get_label(): np.asarray(line.get_ydata()) for line in axes.lines}


def test_the_horizon_is_drawn_with_the_gvt_and_the_window():
    chart = ranks.real_horizon(run_with_timeline(staircase(4), delta=7.0))
    close, widths = lines_of(chart.figure.axes[1]), lines_of(chart.figure.axes[3])
    assert set(close["GVT + Δ"] - close["GVT"]) == {7}
    assert sorted(tau[0] - close["GVT"][0] for tau in close.values()) == [0, 0, 0, 5, 5, 7]
    assert 10 < len(close["GVT"]) < 20
    assert [set(widths[name]) for name in ("largest spread", "mean width w", "Δ")] == [
        {5},
        {2.5},
        {7},
    ]
    assert "reached 5 with Δ = 7" in chart.caption


def test_a_row_shows_the_shares_of_its_time():
    shares = np.zeros((60, 2, 5))
    shares[:30, 0, 0], shares[30:, 0, 3], shares[:, 1] = 1, 1, (0.25, 0, 0.75, 0, 0)
    chart = ranks.activities(run_with_timeline(staircase(2, 61), shares))
    first, second = np.split(np.asarray(chart.figure.axes[0].collections[0].get_array()), 2)
    early, late = np.hsplit(first, 2)
    assert (set(early.flat), set(late.flat)) == ({0}, {3})
    assert (np.mean(second == 0), np.mean(second == 2)) == (0.25, 0.75)


@pytest.mark.parametrize(("computing", "is_slow"), [(0.9, True), (0.35, False)])
def test_a_slow_rank_is_named_but_not_those_that_pass_its_delay_on(computing, is_slow):
    shares = [(part, 0, 1 - part, 0, 0) for part in (0.3, 0.3, computing, 0.3, 0.3)]
    chart = ranks.shares(run_with_timeline(staircase(5), shares, waited_most_for=[1, 2, 1, 2, 3]))
    assert [text.get_text() for text in chart.figure.axes[0].texts] == list("12123")
    assert ("slow rank" in chart.caption) == chart.caption.endswith("is rank 2.") == is_slow


def test_the_report_of_a_thousand_ranks_is_small():
    rng = np.random.default_rng(1)
    tau, shares = rng.random((262, 1000)).cumsum(axis=0), rng.dirichlet([1] * 5, (261, 1000))
    run_with_timeline(tau, shares)
    assert report(Path("run")).stat().st_size < 1e6
    sizes = {path.stem: path.stat().st_size for path in Path("run/figures").glob("*.pdf")}
    assert set(sizes) == {"real_horizon", "activities", "extremes", "ranks"}
    assert max(sizes.values()) < 5e5


def traced():
    (path,) = export(Path("run"), "trace")
    events = pd.DataFrame(json.loads(path.read_text())["traceEvents"])
    threads = events[events["name"] == "thread_name"]
    names = {thread.tid: thread.args["name"] for thread in threads.itertuples()}
    return events.assign(thread=events["tid"].map(names))


def test_a_trace_has_every_second_of_every_rank_once():
    shares = np.random.default_rng(1).dirichlet([1] * 5, (59, 4))
    run_with_timeline(staircase(4), shares, [0, 0, 1, 1], ring_ranks=2, trials=2)
    events = traced()
    for rank in range(4):
        spells = events[(events["ph"] == "X") & (events["thread"] == f"rank {rank}")]
        assert [*spells["ts"], 59 * 10_000] == [0, *(spells["ts"] + spells["dur"])]
        seconds = spells.groupby("name")["dur"].sum()[ACTIVITIES] / 1e6
        assert seconds.tolist() == pytest.approx(TICK * shares[:, rank].sum(axis=0), abs=59e-6)
        assert set(spells["pid"]) == {1 + rank // 2}
        tau = events[(events["ph"] == "C") & (events["name"] == f"rank {rank}")]
        assert [each["tau"] for each in tau["args"]] == staircase(4)[:, rank].tolist()
    assert list(events[events["name"] == "horizon"]["args"]).count({"spread": 5}) == 2


def test_a_spell_that_spans_several_ticks_is_one_event():
    waiting, both, computing = (0, 0, 1, 0, 0), (0.7, 0, 0.3, 0, 0), (1, 0, 0, 0, 0)
    run_with_timeline(staircase(1, 6), [[waiting], [both], [computing], [both], [waiting]])
    spells = traced().query("ph == 'X'")
    assert spells[["name", "ts"]].to_numpy().tolist() == [
        ["waiting_neighbour", 0], ["computing", 13_000], ["waiting_neighbour", 37_000],
    ]  # fmt: skip


def test_a_trace_needs_a_timeline_and_takes_no_trial():
    run_with_timeline(staircase(2), timeline=False, engine="async")
    with pytest.raises(InputError, match="Repeat it with --timeline"):
        export(Path("run"), "trace")
    with pytest.raises(InputError, match="Leave out --trial"):
        export(Path("run"), "trace", trial=0)
    assert not list(Path("run").glob("*trace*"))

"""The charts show the right numbers, at any size."""

import matplotlib
import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.collections import LineCollection

from pprdr import generate, simulate
from pprdr.model.errors import OptionError
from pprdr.report.heatmaps import MAX_ROWS, ranked_rows
from pprdr.report.network_chart import positions
from pprdr.report.usage import MAX_COLUMNS, Levels, column_width
from pprdr.tasks.report import chart
from tests.builders import build, look_ahead, solution, worth_a_copy
from tests.report.support import copied, from_origins, remote, result


def cells(figure):
    rows = figure.axes[1]
    names = [tick.get_text() for tick in rows.get_yticklabels()]
    return dict(zip(names, rows.images[0].get_array().filled(0).tolist(), strict=True))


@given(st.data(), st.sampled_from([1, 7, MAX_COLUMNS + 1, 1000]))
def test_levels_agree_with_a_dense_grid(data, periods):
    period = st.integers(0, periods - 1)
    spans = data.draw(st.lists(st.tuples(st.integers(0, 2), period, period, st.integers(1, 9)), max_size=8))
    row, one, other, amount = np.array(spans, dtype=np.int64).reshape(-1, 4).T
    first, last, width = np.minimum(one, other), np.maximum(one, other), column_width(periods)
    dense = np.zeros((3, periods))
    for n in range(len(spans)):
        dense[row[n], first[n] : last[n] + 1] += amount[n]
    levels, starts = Levels(periods, 3, row, first, last, amount.astype(float)), np.arange(0, periods, width)
    assert np.array_equal(levels.at(np.arange(3)[:, None], np.arange(periods)), dense)
    assert np.array_equal(levels.peaks(), np.maximum.reduceat(dense, starts, axis=1))
    assert np.array_equal(levels.summed().peaks()[0], np.maximum.reduceat(dense.sum(axis=0), starts))


def test_the_heat_maps_show_the_best_solution():
    given = worth_a_copy(), [remote(), copied()]
    assert cells(chart("replicas", *given)) == {"film": [1, 2]}
    assert cells(chart("disk", *given)) == {"origin": [0.06, 0.06], "edge": [0, 0.06]}
    assert cells(chart("bandwidth", *given)) == {"edge": [0, 0.03], "origin": [0, 0]}


def test_the_lines_show_every_solution():
    instance = worth_a_copy()
    runs = [result(instance, copied(), bound=45), result(instance, remote(), "lru", completion="optional")]
    assert [set(line.get_xdata()) for line in chart("delay", instance, runs).axes[0].lines] == [{10}, {20}]
    values, gaps = chart("convergence", instance, runs).axes
    assert [line.get_ydata()[-1] for line in (*values.lines, *gaps.lines)] == [90, 45, 0.5]
    bars = chart("methods", instance, runs).axes[0].patches
    assert [bar.get_width() for bar in bars] == [30, 120, 60, 0]


def test_backlog_is_shown_by_period():
    instance = look_ahead()
    sent = [(0, "long", "a", 60), (0, "short", "a", 30), (1, "long", "a", 60), (1, "short", "a", 30)]
    figure = chart("backlog", instance, solution(from_origins(instance).placements.rows(), sent))
    assert list(figure.axes[0].lines[0].get_ydata()[:4]) == [30, 0, 0, 0]


@pytest.mark.parametrize("count", [1, MAX_ROWS, MAX_ROWS + 1, 2000])
def test_rows_stay_few_and_leave_no_one_out(count):
    rows = ranked_rows(pl.Series(map(str, range(count))), np.arange(count, dtype=float), 20)
    assert rows.names[0] == str(count - 1) and len(rows.names) <= MAX_ROWS
    assert list(np.unique(rows.of)) == list(range(len(rows.names)))
    assert (np.diff(rows.of) <= 0).all()


def test_a_long_horizon_keeps_a_spike_of_one_period():
    instance = build([("a", 100, 2)], [("film", 60, "a", 0, 4999)], [("r", "film", "a", 4321)])
    (use,) = cells(chart("bandwidth", instance, from_origins(instance))).values()
    assert len(use) <= MAX_COLUMNS and use[4321 // column_width(5000)] == sum(use) == 0.5


def test_the_map_follows_the_delays_and_parts_servers_of_one_site():
    along = np.array([0.0, 0, 10, 100, 110])
    places = positions(np.abs(along[:, None] - along))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    assert 0.01 < apart[0, 1] < apart[0, 3] and apart[3, 4] < apart[3, 2]
    assert np.isfinite(positions(np.zeros((4, 4)))).all()


def test_a_chart_shows_in_a_notebook_and_leaves_the_settings_alone():
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        figure = chart("delay", worth_a_copy(), copied())
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert matplotlib.rcParams["text.usetex"] and matplotlib.rcParams["font.size"] == 30


def test_no_arc_of_the_network_is_cut_off():
    instance = generate("A", servers=3, seed=1)
    axes = chart("network", instance, simulate(instance, "origin")).axes[0]
    bottom, top = axes.get_ylim()
    lines = [lines for lines in axes.collections if isinstance(lines, LineCollection)]
    heights = np.concatenate(lines[-1].get_segments())[:, 1]
    assert heights.min() < -0.07 or heights.max() > 1.1, "no arc bends beyond the servers' own frame"
    assert bottom < heights.min()
    assert heights.max() < top


def test_a_mistyped_chart_gets_a_suggestion():
    with pytest.raises(OptionError, match="Did you mean 'network'"):
        chart("netwrok", worth_a_copy())

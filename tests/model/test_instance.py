"""Building, validating and fingerprinting an instance."""

import pickle
from dataclasses import asdict

import numpy as np
import pandas as pd
import polars as pl
import pytest

from pprdr.model.errors import InputError, OptionError
from pprdr.model.instance import Instance
from tests.builders import build, worth_a_copy

ROWS = {
    "servers": [("a", 100, 1), ("b", 0, 0)],
    "contents": [("film", 60, "a", 1, 2)],
    "requests": [("r", "film", "b", 1, 0.5, 1, 0, 100)],
    "links": [(0, "a", "b", 0), (0, "b", "a", 5)],
}


def make(**changes):
    return Instance(**{**ROWS, "periods": 4, **changes})


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.lazy(),
        lambda frame: frame.to_dicts(),
        lambda frame: frame.to_dict(as_series=False),
        lambda frame: {column.name: np.array(column.to_list()) for column in frame},
        lambda frame: pd.DataFrame(frame.to_dicts()),
        lambda frame: pd.DataFrame(frame.to_dicts()).convert_dtypes().set_index(frame.columns[0]),
        lambda frame: frame.cast({pl.String: pl.Categorical, pl.Int64: pl.Float32, pl.Float64: pl.String}),
        lambda frame: frame.reverse().select(reversed(frame.columns)).with_columns(note=1),
    ],
)
def test_any_kind_of_table_in_any_order_is_the_same_instance(convert):
    again = make(**{name: convert(frame) for name, frame in make().tables.items()}, name="other")
    assert again.fingerprint == make().fingerprint
    assert again.requests.schema == make().requests.schema


def test_the_fingerprint_never_changes():
    assert make().fingerprint == "678833bfbd5dbff16f2776beee2cd9e7330375690d08a37403a592bbeb3dcabf"


def test_the_fingerprint_ignores_how_a_value_is_written():
    spelled = make(servers=[("a", "1e2", 1.0), ("b", -0.0, 0)], periods=4.0, costs={"hold": -0.0, "copy": 1})
    assert spelled.fingerprint == make().fingerprint


def test_the_fingerprint_sees_every_value():
    base = make()
    others = [
        *(base.replace(costs={key: weight + 0.5}) for key, weight in asdict(base.costs).items()),
        *(
            make(periods=5),
            make(period_seconds=61),
            make(completion="optional"),
            base.replace(delays=base.links),
        ),
        *(
            base.replace(**{name: frame.with_columns(pl.Series(column, np.nextafter(frame[column], 1e9)))})
            for name, frame in base.tables.items()
            for column in frame.select(pl.col(pl.Float64)).columns
        ),
        *(
            make(requests=[(name, "film", "b", 1, 0.5, 1, 0, 100) for name in pair])
            for pair in (["a", "bc"], ["ab", "c"])
        ),
    ]
    assert len({instance.fingerprint for instance in [base, *others]}) == len(others) + 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"servers": [("a", -1, 1), ("b", 0, 0)]},
            "servers, row 1, column disk_mb, value '-1': must not be negative",
        ),
        ({"servers": [("a", 1, np.inf), ("b", 0, 0)]}, "must be a finite number"),
        ({"servers": [("a", 1e31, 1), ("b", 0, 0)]}, "above the limit"),
        ({"servers": [("a", None, 1), ("b", 0, 0)]}, "the value is missing"),
        ({"servers": [("a", True, 1), ("b", 0, 0)]}, "not a number"),
        ({"servers": [*ROWS["servers"], ("", 1, 1)]}, "the id is missing"),
        ({"servers": [*ROWS["servers"], ("a", 1, 1)]}, "row 3, column server, value 'a': duplicate: row 1"),
        ({"servers": {"server": ["a", "b"], "disk_mb": [1]}}, "equally long"),
        ({"servers": "servers.csv"}, "not a frame"),
        ({"contents": [("film", 0, "a", 1, 2)]}, "must be above 0"),
        ({"contents": [("film", 1, "c", 1, 2)]}, "no such server"),
        ({"contents": [("film", 1, "a", 1, 0)]}, "before first_period, 1"),
        ({"contents": [("film", 1, "a", 1, 4)]}, "periods are 0 to 3"),
        ({"contents": [("film", 1, "a", 0.5, 2)]}, "whole number"),
        ({"contents": [], "requests": []}, "at least one"),
        (
            {"requests": [("r", "film", "b", 0, 1, 1, 0, 0)]},
            "outside the lifetime of content 'film', periods 1 to 2",
        ),
        ({"requests": [("r", "film", "b", 3, 1, 1, 0, 0)]}, "outside the lifetime"),
        ({"requests": [("r", "film", "b", 1, 2, 1, 0, 0)]}, "above max_rate_mb_s"),
        ({"requests": [("r", "Film", "b", 1, 1, 1, 0, 0)]}, "did you mean 'film'?"),
        ({"links": [(0, "a", "b", 1), (1, "b", "a", 1)]}, "no path from 'b' to 'a'"),
        ({"links": []}, "no path between 'a' and 'b'"),
        ({"links": [*ROWS["links"], (0, "a", "b", 2)]}, "same period, source, target"),
        ({"links": [*ROWS["links"], (0, "a", "a", 2)]}, "to itself is 0"),
        ({"links": None, "delays": [(0, "a", "b", 1)]}, "none is given from 'b' to 'a'"),
        ({"links": None}, "the network is missing"),
        ({"delays": ROWS["links"]}, "never both"),
        ({"periods": True}, "must be a number"),
        ({"period_seconds": 0}, "must be above 0"),
        ({"completion": "optinal"}, "Did you mean 'optional'?"),
        ({"costs": {"hold": 2}}, "must not exceed copy"),
    ],
)
def test_each_mistake_is_one_problem(changes, message):
    with pytest.raises(InputError) as caught:
        make(**changes)
    assert len(caught.value.problems) == 1
    assert message in str(caught.value)


def test_a_flood_of_one_problem_is_counted():
    with pytest.raises(InputError, match="and 950 more like these"):
        make(requests=[(n, "gone", "a", 1, 1, 1, 0, 0) for n in range(1000)])


def test_one_server_needs_no_network():
    alone = make(servers=[("a", 100, 1)], requests=[], links=None)
    assert alone.arrays.delays.matrices.tolist() == [[[0.0]]]


def test_replace_validates_and_keeps_the_other_weights():
    instance = make(costs={"copy": 5})
    assert asdict(instance.replace(costs={"hold": 2}).costs).items() >= {("copy", 5), ("hold", 2)}
    with pytest.raises(InputError, match="beyond the horizon"):
        instance.replace(periods=2)
    with pytest.raises(OptionError, match="Did you mean 'periods'"):
        instance.replace(period=2)


def test_it_prints_and_pickles():
    instance = build([("a",)], [("film", 1, "a", 0, 0)], name="<b>")
    assert repr(worth_a_copy()).startswith("Instance('worth-a-copy': 2 servers, 1 content, 3 requests")
    assert "&lt;b&gt;" in instance._repr_html_()
    assert pickle.loads(pickle.dumps(instance)).fingerprint == instance.fingerprint

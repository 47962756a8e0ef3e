"""A user's own policy: what it sees, what it can do, and what it is told when it goes wrong."""

import sys

import pytest

from pprdr.model.errors import OptionError
from pprdr.solvers.online.policy import Policy, PolicyError
from pprdr.solvers.online.simulate import simulate
from tests.builders import build, crowded_edge, evicted_origin, worth_a_copy

SOURCE = """
from pprdr.solvers.online.policy import Policy

class Everywhere(Policy):
    def place(self, view):
        view.copy("film", "edge")

class Broken(Policy):
    def place(self, view):
        return 1 / 0

class Idle(Policy):
    pass
"""


def doing(action):
    return type("Mine", (Policy,), {"place": lambda self, view: action(view)})


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "needy.py").write_text("import not_installed_anywhere")
    monkeypatch.chdir(tmp_path)
    yield
    sys.modules.pop("mine", None)


def test_what_a_policy_sees():
    instance = build(
        [("a", 1000, 0.5), ("b",)],
        [("film", 100, "a", 0, 3), ("clip", 5, "b", 1, 1)],
        [("r10", "film", "b", 0, 0.5), ("r9", "clip", "b", 1)],
    )
    views = []
    simulate(instance, doing(views.append))
    assert [view.period for view in views] == [0, 1, 2]
    assert [list(view.births) for view in views] == [["clip"], [], []]
    assert [[r.request for r in view.arrivals] for view in views] == [["r10"], ["r9"], []]
    assert [[(r.remaining_mb, r.backlog_mb) for r in view.downloads] for view in views] == [
        [(70, 30)],
        [(40, 40)],
        [(10, 10)],
    ]
    assert (views[1].added, views[2].removed) == ((("b", "clip"),), (("b", "clip"),))


def test_a_call_that_would_break_a_rule_changes_nothing_and_says_so():
    answers = []

    def attempt(view):
        answers.append(view.drop("hit", "origin"))
        answers.append(view.copy("hit", "edge"))
        answers.append(view.copy("flop", "edge"))
        answers.append(view.drop("hit", "origin"))
        answers.append(view.copy("flop", "edge", evict=["hit"]))
        answers.append((view.holders("hit"), view.held("edge"), view.free_mb("edge")))

    assert simulate(crowded_edge(), doing(attempt)).objective == 66
    assert answers == [False, True, False, True, False, (["edge"], ["hit"], 40)]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda view: view.copy("edge", "old"), "no content 'edge' is alive"),
        (lambda view: view.held(0), "there is no server 0"),
        (lambda view: view.copy("new", "edge"), "born in the next period"),
        (lambda view: view.copy("old", "edge", evict="old"), "must be a list of ids"),
        (lambda view: {"edge": ["old"]}, "place returned a dict"),
        (lambda view: view.future, r"AttributeError.*test_policy\.py, line \d+"),
        (lambda view: sys.exit(), "SystemExit"),
    ],
)
def test_a_fault_names_the_policy_the_period_and_the_cause(action, message):
    with pytest.raises(PolicyError, match=f"Mine failed at the end of period 0: .*{message}"):
        simulate(evicted_origin(), doing(action))


def test_faulty_victims():
    class Forgetful(doing(lambda view: None)):
        def victims(self, view, server):
            sorted(view.held(server))

    with pytest.raises(PolicyError, match=r"victims for period 1: .*not None"):
        simulate(evicted_origin(), Forgetful())


@pytest.mark.parametrize("reference", ["mine:Everywhere", "mine.py:Everywhere"])
def test_a_class_is_found_in_the_current_folder(own_module, reference):
    path = list(sys.path)
    result = simulate(worth_a_copy(), reference)
    assert (result.method, result.objective, sys.path) == (reference, 90, path)


@pytest.mark.parametrize(
    ("reference", "error", "message"),
    [
        ("lrru", OptionError, "Did you mean 'lru'"),
        ("mine:", OptionError, "not of the form module:Class"),
        ("nowhere:Mine", PolicyError, "there is no module 'nowhere'"),
        ("needy:Mine", PolicyError, r"not_installed_anywhere.*needy\.py, line 1"),
        ("mine:Everywere", PolicyError, "Did you mean 'Everywhere'"),
        ("mine:Idle", PolicyError, "could not be created.*place"),
        ("mine:Broken", PolicyError, r"ZeroDivisionError.*mine\.py, line 10"),
        ("pathlib:Path", PolicyError, "subclass of pprdr.Policy"),
    ],
)
def test_a_policy_that_cannot_run(own_module, reference, error, message):
    with pytest.raises(error, match=message):
        simulate(worth_a_copy(), reference)

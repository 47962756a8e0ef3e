"""Solutions written out by hand, so that no solver need run, and a reader of pages."""

from html.parser import HTMLParser

from pprdr.model.checker import check
from pprdr.model.result import Progress, Result
from tests.builders import solution

ALL_CHARTS = ["network", "replicas", "disk", "bandwidth", "backlog", "delay", "convergence", "methods"]
_AT_ORIGIN = [(0, "origin", "film"), (1, "origin", "film")]


def copied():
    """The optimum of `worth_a_copy`, at 90."""
    return solution([*_AT_ORIGIN, (1, "edge", "film")], [(1, f"r{n}", "edge", 60) for n in range(3)])


def remote(requests=3):
    """`worth_a_copy` served from the origin, at 120. A request that is left out costs 4800 more."""
    return solution(_AT_ORIGIN, [(1, f"r{n}", "origin", 60) for n in range(requests)])


def from_origins(instance):
    """Each content stays on its origin, which sends every request all of it on arrival."""
    contents = {row[0]: row for row in instance.contents.iter_rows()}
    held = [(t, origin, k) for k, _, origin, first, last in contents.values() for t in range(first, last + 1)]
    asked = instance.requests.select("request", "content", "arrival_period").iter_rows()
    return solution(held, [(t, request, contents[k][2], contents[k][1]) for request, k, t in asked])


def result(instance, tables, method="fd", *, completion=None, **claims):
    """A result that is truthful but for what `claims` overrides."""
    verdict = None if tables is None else check(instance, tables, completion=completion)
    cost = None if verdict is None else verdict.objective
    truthful = {
        "status": "feasible" if tables else "unknown",
        "objective": cost,
        "bound": None,
        "costs": None if verdict is None else verdict.costs,
        "unfinished_mb": None if verdict is None else verdict.unfinished_mb,
        "fingerprint": instance.fingerprint,
        "trace": (Progress(0.1, None, 0.0), Progress(0.5, cost, claims.get("bound"))),
    }
    options = {"completion": completion} if completion else {}
    return Result(
        method=method,
        stop_reason="finished",
        seconds=1.0,
        seed=0,
        options=options,
        instance=instance.name,
        solution=tables,
        versions={"pprdr": "0"},
        **truthful | claims,
    )


class Document(HTMLParser):
    """A page's `tags`, the `ids` of its figures, and its text in the charts (`drawn`) and out (`prose`)."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.ids, self.drawn, self.prose, self._in_chart = [], [], [], [], False
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self._in_chart |= tag == "svg"
        if tag == "figure" and "id" in dict(attrs):
            self.ids.append(dict(attrs)["id"])

    def handle_endtag(self, tag):
        self._in_chart &= tag != "svg"

    def handle_data(self, data):
        if data.strip():
            (self.drawn if self._in_chart else self.prose).append(data)

"""A small instance as the text of its files, and one whose values are as awkward as they can be."""

from pathlib import Path

from pprdr.model.costs import Costs
from pprdr.model.result import Progress, Result
from pprdr.model.solution import to_plan, to_solution
from tests.builders import build, solution, worth_a_copy

FILES = {
    "instance.toml": 'format = 1\nname = "coast"\nperiods = 12\nperiod_seconds = 60.5\n[costs]\ncopy = 1.5\n',
    "servers.csv": "server,disk_mb,bandwidth_mb_s\nSão Luís,2734,17.25\nRecife,12500.5,1.234\n007,3000,20\n",
    "contents.csv": (
        "content,size_mb,origin,first_period,last_period\ncanção,250.125,Recife,0,11\nclip,1300.5,007,1,11\n"
    ),
    "requests.csv": (
        "request,content,server,arrival_period,min_rate_mb_s,max_rate_mb_s,local_delay_ms,max_delay_ms\n"
        "r0,clip,Recife,1,0.5,5.5,50,1300\nr1,canção,São Luís,2,0.25,0.625,75.5,400\n"
    ),
    "links.csv": (
        "period,source,target,delay_ms\n"
        "0,Recife,007,12.345\n0,007,Recife,22.125\n0,São Luís,007,31.001\n0,007,São Luís,1.234\n"
    ),
}

AWKWARD_IDS = [
    *["007", "7", "7.0", "1e5", "NA", "null", "NaN", "TRUE", "#N/A", "2024-01-02", "=1+1", "@a", "-1", "'a"],
    *[" a", "a ", "a", "A", " ", "\t", "a,b", "a;b", '"', 'say "hi"', '""', "a\nb", "a\r\nb", "a\rb", "\n"],
    *[
        "\\n",
        "<r>x</r>",
        "&amp;",
        "_x0041_",
        "_x005F_",
        "\x00",
        "\x1b[0m",
        "\ufeffa",
        "\xa0",
        "é",
        "e\u0301",
        "😀",
    ],
    *["server", "```", "a\u2028b"],
]


def write_sample(folder: Path, **changed: str | bytes | None) -> Path:
    """The sample, with some files replaced or left out. Keywords are the files' stems."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in FILES.items():
        content = changed.get(name.partition(".")[0], text)
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def awkward(ids=AWKWARD_IDS):
    """Every id names a server, a content and a request, and the floats need all 17 digits."""
    return build(
        [(name, 1e22 / 3, 0.1 + 0.2) for name in ids],
        [(name, 1 / 3, name, 0, 1) for name in ids],
        [(name, name, name, 1, 5e-324, 1.2345678901234567, 1.234, 123456789.12345679) for name in ids],
        links=[(0, a, b, 2 / 3) for a, b in zip(ids, [*ids[1:], ids[0]], strict=True) if a != b],
        period_seconds=0.1 + 0.7,
        costs={"copy": 1.001, "hold": 0.1 + 0.2},
        name='=A1 "ção"',
        provenance={"seed": 3, "notes": ["=1+1", None, "x" * 40_000]},
    )


def copied_result() -> Result:
    """The optimum of `worth_a_copy`, made with no solver."""
    instance = worth_a_copy()
    tables = solution(
        [(0, "origin", "film"), (1, "edge", "film")], [(1, f"r{n}", "edge", 60) for n in range(3)]
    )
    return Result(
        method="by hand",
        status="optimal",
        stop_reason="finished",
        objective=90.0,
        bound=90.0,
        costs=Costs(30.0, 0.0, 60.0, 0.0),
        unfinished_mb=0.0,
        seconds=0.1,
        seed=0,
        options={"gap": 0.0},
        instance=instance.name,
        fingerprint=instance.fingerprint,
        solution=to_solution(instance, to_plan(instance, tables)),
        trace=(Progress(0.1, 90.0, None),),
        versions={"pprdr": "0"},
    )

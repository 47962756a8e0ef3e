"""The pandera schemas agree with the quick checks, and their exports are current."""

import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

from pprdr.model.cells import typed
from pprdr.model.columns import CONTENTS, SOLUTION_TABLES
from pprdr.model.schemas import schema_problems
from schemas import export
from tests.formats.samples import copied_result


def test_the_exported_schemas_are_current():
    """If this fails, run: python schemas/export.py"""
    files = Path(export.__file__).parent.glob("*.json")
    assert {file.name: file.read_text(encoding="utf-8") for file in files} == export.exported()


@pytest.mark.parametrize(
    ("column", "value", "is_valid"),
    [
        *(("size_mb", value, False) for value in (0, -1, float("nan"), float("inf"), None, 1e31)),
        *(("size_mb", value, True) for value in (1e-30, 1e30)),
        *(
            ("first_period", -1, False),
            ("first_period", 0, True),
            ("origin", "", False),
            ("origin", " ", True),
        ),
    ],
)
def test_pandera_and_the_quick_checks_agree(column, value, is_valid):
    row = {"content": "film", "size_mb": 1, "origin": "a", "first_period": 1, "last_period": 1}
    frame = pl.DataFrame([row | {column: value}], schema=CONTENTS.schema)
    for problems in (schema_problems(frame, CONTENTS, "contents"), typed(frame, CONTENTS).problems):
        assert {problem.column for problem in problems} == (set() if is_valid else {column})


def test_a_solution_meets_its_schemas():
    tables = vars(copied_result().solution)
    assert [
        p for name, table in SOLUTION_TABLES.items() for p in schema_problems(tables[name], table, name)
    ] == []


def test_reading_and_writing_import_nothing_heavy(tmp_path):
    script = (
        "import sys; from pprdr.formats import instances, solutions; from tests.formats import samples;"
        "instances.read_instance(samples.write_sample(samples.Path(sys.argv[1]))).arrays;"
        "solutions.write_result(samples.copied_result(), sys.argv[1]);"
        "print({'pandera', 'scipy', 'networkx', 'rich', 'openpyxl', 'pandas'} & set(sys.modules))"
    )
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", script, tmp_path], cwd=root, text=True) == "set()\n"

"""Moments, however they are written."""

from datetime import UTC, datetime

import polars as pl
import pytest

from pprdr.importers.importer import import_logs
from pprdr.importers.logs.times import WrittenTimes
from pprdr.model.errors import InputError, OptionError
from tests.importers.samples import LINE, imported, said, save

MOMENT = datetime(2025, 3, 31, 14, 5, 9, tzinfo=UTC).timestamp()


def log(*times):
    return "time;url;bytes\n" + "".join(f"{time};/a;10\n" for time in times)


def test_each_spelling_of_a_moment_is_that_moment():
    texts = [
        "2025-03-31T14:05:09Z",
        "2025-03-31 19:35:09.000+05:30",
        "2025-03-31 14:05:09,000",
        "2025-03-31 16:05:09 +0200 CEST",
        "2025-03-31T16:05:09+02:00[Europe/Paris]",
        "2025/3/31 14:05:09 UTC",
        "20250331T140509Z",
        "[31/Mar/2025:11:05:09 -0300]",
        "Mon, 31 Mar 2025 10:05:09 EDT",
        "Mon Mar 31 14:05:09 2025",
        "March 31, 2025 @ 14:05:09.000",
        "31.03.2025 14:05:09",
        "3/31/25 2:05:09 PM",
    ]
    moments = WrittenTimes(pl.Series(texts)).moments("UTC", "month-first")
    assert dict(zip(texts, moments / 1e6, strict=True)) == dict.fromkeys(texts, MOMENT)


def test_what_is_no_moment_is_null():
    texts = [
        "2025-02-30 10:00",
        "2025-03-31 25:00",
        "2025-03-31 10:00 XYZ",
        "31/Foo/2025:10:00:00",
        "soon",
        "",
    ]
    assert WrittenTimes(pl.Series(texts)).moments("UTC", None).to_list() == [None] * len(texts)


@pytest.mark.parametrize(
    ("time", "options"),
    [
        (f"{MOMENT:.0f}", {}),
        (f"{MOMENT:.0f},25", {}),
        (f"{MOMENT:.0f}000", {}),
        (f"{MOMENT:.0f}000000", {}),
        (f"{MOMENT:.0f}000000000", {}),
        ("20250331140509", {}),
        ("2025-03-31 11:05:09", {"timezone": "America/Sao_Paulo"}),
        ("2025-03-31T16:05:09", {"timezone": "Europe/Paris"}),
        ("31/03/2025 10:35:09", {"timezone": "-03:30"}),
        ("45747.5869097222", {"time_unit": "spreadsheet"}),
    ],
)
def test_numbers_and_local_times(tmp_path, time, options):
    assert "from 2025-03-31 14:05:09 UTC" in said(imported(tmp_path, log(time), **options))


def test_a_spreadsheets_dates_are_not_taken_for_seconds(tmp_path):
    with pytest.raises(InputError, match="--time-unit spreadsheet"):
        imported(tmp_path, log("45747.5869097222"))


def test_day_or_month_first_is_asked_unless_some_date_shows_it(tmp_path):
    text = log("01/02/2025 10:00")
    with pytest.raises(InputError, match=r"row 2, column time, value '01/02/2025 10:00'.*--date-order"):
        imported(tmp_path, text)
    assert "from 2025-01-02" in said(imported(tmp_path, text, date_order="month-first"))
    logs = [save(tmp_path, text, "early"), save(tmp_path, log("13/02/2025 10:00"), "late")]
    assert "from 2025-02-01" in said(import_logs(logs, save(tmp_path, LINE)))


def test_an_unknown_zone_is_refused(tmp_path):
    with pytest.raises(OptionError, match="America/Sao_Paulo"):
        imported(tmp_path, log(1), timezone="Mars/Olympus")

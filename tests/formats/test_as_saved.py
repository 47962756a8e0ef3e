"""However a file was saved, it gives the clean file's fingerprint, or a message that names the cause."""

import gzip
import re

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pprdr.formats import text as text_module
from pprdr.formats.delimited import read_batches
from pprdr.formats.instances import read_instance
from pprdr.formats.numbers import decimal_mark, read_numbers
from pprdr.model.errors import InputError, OptionError
from tests.formats.samples import FILES, write_sample


def by_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines())


def header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def brazilian(text):
    return text.replace(",", ";").replace(".", ",")


ANY_FILE = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "blank lines": lambda text: "\n" + text.replace("\n", "\n  \n"),
    "code fence": lambda text: f"```\n{text}```\n",
}
TABLES = {
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": brazilian,
    "excel in brazil": lambda text: f"sep=;\r\nRelatório;;\r\n;;\r\n{brazilian(text)};;\r\n".encode("cp1252"),
    "tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": by_line(
        lambda line: ",".join(f'"{v.replace(".", ",")}"' for v in line.split(","))
    ),
    "padding": lambda text: text.replace(",", " , "),
    "padded quotes": by_line(lambda line: ", ".join(f'"{value}"' for value in line.split(","))),
    "header case": header(str.upper),
    "header words": header(lambda line: line.replace("_mb_s", " (MB/s)").replace("_", " ").title()),
    "header like a pattern": header(lambda line: "^" + line.replace(",", "$,^") + "$,*"),
    "column order": by_line(lambda line: ",".join(reversed(line.split(",")))),
    "row order": lambda text: "\n".join([text.splitlines()[0], *text.splitlines()[:0:-1]]),
    "extra columns": by_line(lambda line: f',{line},"a, ""b""\nc",5" disk,,'),
    "title": lambda text: f'Servers, contents; and so on\n"Exported:",2024-01-02\n\n{text}',
    "whole numbers with a point": lambda text: re.sub(r"(?m)(?<![^,\n])(\d|11)(?=,|$)", r"\1.0", text),
    "gzip": lambda text: gzip.compress(text.encode()),
}
SETTINGS = {
    "curly quotes": lambda text: text.replace('"coast"', "“coast”"),
    "no-break space": lambda text: text.replace(" =", "\xa0="),
    "decimal commas": lambda text: text.replace(".", ","),
    "numbers as text": lambda text: re.sub(r"= ([\d.]+)", r'= "\1"', text),
    "capitals": str.title,
    "whole number with a point": lambda text: text.replace("12", "12.0"),
    "defaults spelled out": lambda text: f'completion = "Required"\n{text}hold = -0.0\n',
}


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read_instance(write_sample(tmp_path_factory.mktemp("clean")))


def causes(folder, **options):
    with pytest.raises(InputError) as caught:
        read_instance(folder, **options)
    return str(caught.value)


@pytest.mark.parametrize("form", [*ANY_FILE, *TABLES])
def test_tables(form, clean, tmp_path):
    save = (ANY_FILE | TABLES)[form]
    saved = {name[:-4]: save(text) for name, text in FILES.items() if name.endswith(".csv")}
    assert read_instance(write_sample(tmp_path, **saved)).fingerprint == clean.fingerprint


@pytest.mark.parametrize("form", [*ANY_FILE, *SETTINGS])
def test_settings(form, clean, tmp_path):
    saved = (ANY_FILE | SETTINGS)[form](FILES["instance.toml"])
    assert read_instance(write_sample(tmp_path, instance=saved)).fingerprint == clean.fingerprint


def test_file_names_in_any_case_or_with_a_hidden_extension(clean, tmp_path):
    write_sample(tmp_path)
    (tmp_path / "servers.csv").rename(tmp_path / "Servers.CSV")
    (tmp_path / "instance.toml").rename(tmp_path / "instance.toml.txt")
    assert read_instance(tmp_path).fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    ("cells", "delimiter", "numbers"),
    [
        (["1.234", "5"], ",", [1.234, 5]),
        (["1,234", "5"], ",", [None, 5]),
        (["1,234", "0.5"], ",", [None, 0.5]),
        (["1.234", "0,5"], ",", [None, 0.5]),
        (["1,234", "1,234.5"], ",", [1234, 1234.5]),
        (["1,234", "0,5"], ";", [1.234, 0.5]),
        (["1.234", "0,5"], ";", [1234, 0.5]),
        (["1.234", "0.5"], ";", [1.234, 0.5]),
        (["1.234", "5"], ";", [None, 5]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["0,125", "1234,567", "1,5E-3"], ";", [0.125, 1234.567, 0.0015]),
        (["1\xa0234,5", "１２", "−3", "1'000"], ";", [1234.5, 12, -3, 1000]),
        (["1,2,3", "12 MB", "1 2", "10%", "-", ","], ";", [None] * 6),
    ],
)
def test_numbers(cells, delimiter, numbers):
    column = pl.Series(cells)
    assert read_numbers(column, decimal_mark([column], delimiter)).to_list() == numbers


def test_an_ambiguous_number_names_the_option_that_settles_it(tmp_path):
    servers = FILES["servers.csv"].replace("2734", '"2,734"')
    message = causes(write_sample(tmp_path, servers=servers))
    assert re.fullmatch(
        r".*servers.csv, row 2, column disk_mb, value '2,734': ambiguous.*--decimal.*", message
    )
    assert read_instance(tmp_path, decimal="point").servers["disk_mb"][0] == 2734
    write_sample(tmp_path, servers=servers, instance=FILES["instance.toml"] + '[reading]\ndecimal = "comma"')
    instance = read_instance(tmp_path)
    assert instance.servers.row(0)[1] == 2.734
    assert instance.servers.row(1)[2] == 1.234
    assert instance.links["delay_ms"][0] == 12.345


def test_a_code_page_that_is_not_western_is_asked_for(tmp_path):
    saved = {
        name.partition(".")[0]: re.sub("São Luís|coast", "Москва", text)
        .replace("canção", "song")
        .encode("cp1251")
        for name, text in FILES.items()
    }
    assert "--encoding" in causes(write_sample(tmp_path, **saved))
    assert read_instance(tmp_path, encoding="cp1251").servers["server"][0] == "Москва"
    write_sample(tmp_path, **saved | {"instance": saved["instance"] + b'[reading]\nencoding = "cp1251"'})
    assert read_instance(tmp_path).name == "Москва"


def test_a_guessed_code_page_is_announced(tmp_path, caplog):
    read_instance(write_sample(tmp_path, servers=FILES["servers.csv"].encode("cp1252")))
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("17.25", "17,25", "row 2: 4 values under a header of 3"),
        ("Recife", '"Recife', "row 3: its quotes do not pair up"),
        ("bandwidth_mb_s", "Disk MB", "column disk_mb: the column stands twice"),
        ("bandwidth_mb_s", "disk_mb", "column disk_mb: the column stands twice"),
        ("disk_mb", "disk_gb", "column disk_mb: the column is missing. Is it 'disk_gb'?"),
        ("server,", "Natal,1,2\nserver,", "row 1: this looks like data, above the header in row 2"),
        ("3000", "3 GB", "row 4, column disk_mb, value '3 GB': not a number"),
    ],
)
def test_what_would_be_misread_is_refused(old, new, message, tmp_path):
    assert message in causes(write_sample(tmp_path, servers=FILES["servers.csv"].replace(old, new)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("period_seconds = 1,234", "ambiguous"),
        ("completion = optional", "Text needs quotes"),
        ("periods = 3", "stands twice"),
        ("perods = 3", "Did you mean 'periods'?"),
        ("hold = 1", "belongs under [costs]"),
    ],
)
def test_mistakes_in_settings_name_their_line(line, message, tmp_path):
    found = causes(write_sample(tmp_path, instance=f"periods = 12\n{line}\n"))
    assert "instance.toml, row 2" in found
    assert message in found


@pytest.mark.parametrize("option", [{"encoding": "rot13"}, {"decimal": ";"}, {"delimiter": '"'}])
def test_senseless_options_are_usage_errors(option, tmp_path):
    with pytest.raises(OptionError):
        read_instance(write_sample(tmp_path), **option)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_rows_and_lines_survive_the_edges_of_blocks(encoding, tmp_path, monkeypatch):
    monkeypatch.setattr(text_module, "_BLOCK", 31)
    rows = "".join(f'{n},"ã\r\n\r\n""{n}"""\r\n\r\n' for n in range(12))
    (tmp_path / "t.csv").write_bytes(f"id,note\r\n{rows}".encode(encoding))
    batches = list(read_batches(tmp_path / "t.csv", ["id", "note"]))
    assert pl.concat(b.frame for b in batches).rows() == [(str(n), f'ã\r\n\r\n"{n}"') for n in range(12)]
    assert pl.concat(b.lines for b in batches).to_list() == list(range(2, 50, 4))


@given(
    rows=st.lists(st.lists(st.text('a ",;\r\n\té', max_size=4), min_size=2, max_size=2), max_size=6),
    data=st.data(),
)
def test_padded_and_regular_records_read_alike(rows, data, tmp_path_factory):
    lines = [
        data.draw(st.sampled_from([",", " , "])).join(
            [str(n), *('"' + v.replace('"', '""') + '"' for v in row)]
        )
        for n, row in enumerate(rows)
    ]
    path = tmp_path_factory.mktemp("quotes") / "t.csv"
    path.write_bytes("\r\n".join(["id,a,b", *lines]).encode())
    found = pl.concat(batch.frame for batch in read_batches(path, ["id", "a", "b"]))
    assert found.rows() == [(str(n), a or None, b or None) for n, (a, b) in enumerate(rows)]

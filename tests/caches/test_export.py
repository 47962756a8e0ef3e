"""Plans exported for nginx: their files, and what real nginx does with them on the loopback address."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import polars as pl
import pytest

import pprdr
from benchmarks.loopback import HOST, NGINX, Nginx, Served, free_ports
from benchmarks.plan_on_nginx import compare, running_cdn
from tests.caches.support import timed

needs_nginx = pytest.mark.skipif(NGINX is None, reason="nginx is not installed")
SIZE = 20_000
AWKWARD = [
    '/a"b',
    "/it's",
    "/$host${uri}",
    "/x;y}{",
    "/back\\slash\\n",
    "/Case",
    "/case",
    "/q?a=1&b=%41",
    "/~[.*",
]


def history(requests, contents, sites=("east", "west"), disk_mb=1, size=SIZE):
    """Sites 5 ms from each other and 90 ms from the origin."""
    periods = int(max(second for second, _, _ in requests)) // 60
    return timed(
        [("origin", len(contents) * size / 1e6 + 1), *((site, disk_mb) for site in sites)],
        [(name, size / 1e6, "origin", 0, periods) for name in contents],
        requests,
        delays=[(0, *pair, 90 if "origin" in pair else 5) for pair in permutations(["origin", *sites], 2)],
    )


def pinned_at(site, contents, holding=None, **options):
    """A history and its plan, in which only one site asks for the contents, and only that site can pin."""
    instance = history([(n, site, name) for n in range(20) for name in contents], [*contents, "/cold"])
    others = ~pl.col("server").is_in([site, "origin"])
    disks = instance.servers.with_columns(disk_mb=pl.when(others).then(0.01).otherwise("disk_mb"))
    plan = pprdr.plan(instance.replace(servers=disks), holding, fetch="routes", backtest=False, **options)
    return instance, replace(plan, disks=plan.disks.with_columns(disk_mb=1.0))


def addresses(*values):
    return {"server": ["origin", "east", "west"], "address": list(values)}


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("https://west", "no address of plain HTTP"),
        ("west; listen 81", "no address of plain HTTP"),
        ("west:70000", "no address of plain HTTP"),
        ("east:80", "another server's too"),
    ],
)
def test_a_bad_address_is_refused_with_its_row(address, cause, tmp_path):
    with pytest.raises(pprdr.InputError, match=f"row 3.*address.*{cause}"):
        pprdr.export_nginx(pinned_at("east", ["/a"])[1], addresses("origin", "east", address), tmp_path)


def test_a_folder_may_be_given_for_some_sites_only(tmp_path):
    table = tmp_path / "addresses.csv"
    table.write_text("server,address,log_dir\norigin,origin,\neast,east,/var/log/nginx\nwest,west,\n")
    written = pprdr.export_nginx(pinned_at("east", ["/a"])[1], table, tmp_path / "out")
    assert 'access_log "/var/log/nginx/pprdr-east.log"' in written["east"].read_text()
    assert 'access_log "pprdr-west.log"' in written["west"].read_text()


def test_a_later_export_removes_a_retired_sites_file_and_no_other(tmp_path, caplog):
    _, plan = pinned_at("east", ["/a", "/film#bytes=0-99"])
    (tmp_path / "mine.conf").touch()
    pprdr.export_nginx(plan, addresses("origin", "east:8080", "west"), tmp_path)
    assert (tmp_path / "urls.txt").read_text() == "http://east:8080/a\n"
    assert "leaves 1 pinned object to the ordinary cache" in caplog.text
    without_west = replace(plan, disks=plan.disks.filter(pl.col("server") != "west"))
    pprdr.export_nginx(without_west, addresses("origin", "east", "west"), tmp_path)
    assert sorted(file.name for file in tmp_path.glob("*.conf")) == ["east.conf", "mine.conf"]


@needs_nginx
def test_awkward_urls_are_pinned_routed_moved_and_dropped_as_text(tmp_path):
    instance, first = pinned_at("east", AWKWARD)
    _, second = pinned_at("west", AWKWARD, first)
    total = SIZE * len(AWKWARD)
    with running_cdn(instance, tmp_path) as cdn:
        cdn.carry_out(first)
        assert cdn.transfers() == {("origin", "east"): total}
        assert all(cdn.get(site, url).size == SIZE for site in ("east", "west") for url in AWKWARD)
        assert cdn.transfers() == {("east", "west"): total}
        cdn.carry_out(second)
        assert cdn.transfers() == {("east", "west"): total}
        left = [file.stat().st_size for file in cdn.servers["east"].folder.glob("*-pins/*/*/*")]
        assert len(left) == len(AWKWARD) and max(left) < 1000
        # A pin that was dropped is fetched again, and its empty entry is never served.
        cdn.carry_out(pinned_at("east", AWKWARD, second)[1])
        assert all(cdn.get("east", url).size == SIZE for url in AWKWARD)
        assert cdn.transfers() == {("west", "east"): total}
        assert cdn.get("east", "/.pprdr/drop?/case").status == 404
        assert sorted(url for url, _ in cdn.origin.sent) == sorted(AWKWARD)


@needs_nginx
def test_a_peer_that_is_down_falls_back_to_the_origin(tmp_path):
    instance, plan = pinned_at("east", ["/a"])
    with running_cdn(instance, tmp_path) as cdn:
        cdn.carry_out(plan)
        cdn.servers.pop("east").stop()
        assert cdn.get("west", "/a").size == SIZE
        assert cdn.transfers() == {("origin", "west"): SIZE}


@needs_nginx
def test_no_request_loops_between_sites_that_point_at_each_other(tmp_path):
    instance, plan = pinned_at("east", ["/a"])
    routes = pl.DataFrame({"server": ["east", "west"], "content": ["/a", "/a"], "source": ["west", "east"]})
    pins = plan.pins.with_columns(server=pl.lit("origin"))
    shields = {"east": "west", "west": "east"}
    with running_cdn(instance, tmp_path) as cdn:
        cdn.configure(replace(plan, pins=pins, fills=plan.fills.clear(), routes=routes, shields=shields))
        for url in ("/a", "/cold"):
            assert cdn.get("east", url).size == SIZE
            assert cdn.transfers() == {("origin", "west"): SIZE, ("west", "east"): SIZE}


@needs_nginx
def test_each_host_has_its_own_pins(tmp_path):
    instance, plan = pinned_at("east", ["/a", "b.example/a"])
    with running_cdn(instance, tmp_path) as cdn:
        cdn.origin.objects = {"/a": Served(SIZE)}
        cdn.carry_out(replace(plan, host="a.example"))
        assert cdn.transfers() == {("origin", "east"): 2 * SIZE}
        for host in ("a.example", "b.example", "c.example"):
            cdn.get("west", "/a", {"Host": host})
        assert cdn.transfers() == {("east", "west"): 2 * SIZE, ("origin", "west"): SIZE}


@needs_nginx
def test_the_sites_logs_are_the_next_history(tmp_path):
    """They have the clients' requests with their statuses, and neither fills nor those of other sites."""
    instance, plan = pinned_at("east", ["/a"])
    with running_cdn(instance, tmp_path) as cdn:
        cdn.carry_out(replace(plan, host="a.example"))
        for site in ("east", "west", "west"):
            cdn.get(site, "/a")
        cdn.transfers()
    (sites := tmp_path / "sites.csv").write_text("site,latitude,longitude\neast,0,0\nwest,0,1\norigin,0,90\n")
    logged = pprdr.import_logs(sorted(tmp_path.glob("*/pprdr-*.log")), sites, origin="origin", disk="1MB")
    rows = logged.requests["server", "content", "cache_status"].rows()
    assert sorted(rows) == [("east", "/a", "hit"), ("west", "/a", "hit"), ("west", "/a", "miss")]
    assert logged.provenance["import"]["host"] == "a.example"


@pytest.mark.slow
@needs_nginx
def test_nginx_moves_the_bytes_of_the_backtest(tmp_path):
    """Pins take what they may of disks that hold everything, so that no figure waits on an eviction."""
    rng = np.random.default_rng(0)
    sites = [f"site{number}" for number in range(5)]
    names = [f"/{number}" for number in range(60)]
    requests = [(n / 2, rng.choice(sites), names[(rng.zipf(1.2) - 1) % 60]) for n in range(480)]
    table = compare(history(requests, names, sites, disk_mb=2), tmp_path, 60, 0, share=0.05)
    assert table["night"].max() == 2
    assert table["backtest"].min() > 0
    totals = table.group_by("metric").agg(pl.sum("nginx", "backtest"))
    assert totals["nginx"].to_numpy() == pytest.approx(totals["backtest"].to_numpy(), rel=0.03)


@needs_nginx
@pytest.mark.slow
def test_nginx_takes_maps_of_39000_objects_at_40_sites(tmp_path):
    """Each object is pinned at one site and routed there from all others. One URL has the greatest length."""
    sites = [f"site{number}" for number in range(40)]
    names = [f"/src/contrib/Archive/package{n}/package{n}_1.{n % 7}.tar.gz" for n in range(38_999)]
    names.append("/" + "x" * 999)
    pins = pl.DataFrame({"server": sites * 975, "content": names})
    routes = pl.DataFrame({"server": sites}).join(pins.rename({"server": "source"}), how="cross")
    plan = pprdr.plan(history([(0, "site0", "/a")], ["/a"], sites), fetch="routes", backtest=False)
    plan = replace(plan, pins=pins, routes=routes.filter(pl.col("server") != pl.col("source")))
    ports = [f"{HOST}:{port}" for port in free_ports(41)]
    files = pprdr.export_nginx(plan, {"server": ["origin", *sites], "address": ports}, tmp_path / "export")
    with Nginx(tmp_path / "site", f'include "{files["site0"]}";'):
        assert files["site0"].read_text().count("pprdr_peer_") > 38_000
    assert "map_hash" not in (tmp_path / "site" / "error.log").read_text()

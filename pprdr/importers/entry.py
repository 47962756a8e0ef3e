"""Where a request enters: the site that its line names, else the user's map, its file's name or a hash."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pprdr.importers.account import Account
from pprdr.importers.site_map import SiteFinder, SiteMap
from pprdr.model.errors import InputError
from pprdr.model.wording import counted, listed

_RULES = (
    "at the site that the log names",
    "by --site-map",
    "at the site that the file is named after",
    "by a stable hash of the client (--site-map places clients)",
    "by a stable hash of the log's site name, for want of a client",
    "evenly, by a stable hash of their order in time, for want of a client",
)
_NAMED, _MAPPED, _FILED, _CLIENT_HASH, _NAME_HASH, _SPREAD = range(len(_RULES))
_AIRPORT_CODE = re.compile(r"(?<![^-_. ])([A-Za-z]{3})[0-9]*(?![^-_. ])")
_FILE_SUFFIXES = re.compile(r"(?i)(\.(log|txt|csv|tsv|jsonl?|parquet|xlsx|gz|bz2|xz|zst|[0-9]+))+$")
_CAPITAL_CODE = re.compile(r"(?<![^-_. ])([A-Z]{2,3})[0-9]*(?![^-_. ])")


def file_stem(path: Path) -> str:
    """A log's name without its extensions."""
    return re.sub(r"(\.[a-z][a-z0-9]*)+$", "", path.name, flags=re.IGNORECASE) or "log"


class Entry:
    """Assigns sites batch by batch, so that no client outlives its batch.

    A choice is kept as one number, `rule · sites + site`, until the requests that remain are known.
    """

    def __init__(
        self, sites: Sequence[str], site_map: SiteMap, origin: int, *, hash_to_origin: bool, by_file: bool
    ) -> None:
        """`hash_to_origin` lets a hash pick the origin too, and `by_file` lets a file's name give a site."""
        self._by_file = by_file
        self._count = len(sites)
        self._origin = origin
        self._finder = SiteFinder(sites)
        self._map = site_map
        # Hashes pick from the sorted names, so that the order of a topology's nodes changes nothing.
        self._by_name = np.argsort(np.array(sites))
        if not hash_to_origin and len(sites) > 1:
            self._by_name = self._by_name[self._by_name != origin]
        self._unknown: set[str] = set()

    def choose(self, clients: pl.Series, names: pl.Series) -> pl.Series:
        """The choice for each hit, from its client and the log's name for its site. Either may be null."""
        chosen = pl.repeat(None, len(clients), dtype=pl.Int32, eager=True)
        for rule, cells, find in (
            (_NAMED, names, self._named),
            (_MAPPED, names, self._map.site_of if self._map else None),
            (_MAPPED, clients, self._map.site_of if self._map else None),
        ):
            if find is not None and len(distinct := cells.filter(chosen.is_null()).drop_nulls().unique()):
                found = pl.Series([find(cell) for cell in distinct], dtype=pl.Int32) + rule * self._count
                chosen = chosen.fill_null(cells.replace_strict(distinct, found, default=None))
        self._unknown.update(names.filter(chosen.is_null()).drop_nulls().unique())
        for rule, cells in ((_CLIENT_HASH, clients), (_NAME_HASH, names)):
            if len(rows := (chosen.is_null() & cells.is_not_null()).arg_true()):
                chosen.scatter(rows, self._hashed(cells.gather(rows)) + rule * self._count)
        return chosen.fill_null(_SPREAD * self._count)

    def refuse_several_sites(self, paths: Sequence[Path], records: pl.DataFrame, account: Account) -> None:
        """With no network, one cache takes every request. Refuse logs that show that they are of several."""
        codes = {tuple(_CAPITAL_CODE.findall(file_stem(path))) for path in paths if self._by_file} - {()}
        names = self._unknown if len(self._unknown) > 1 else {"-".join(code) for code in codes}
        if len(names) > 1:
            raise InputError(
                f"the logs are of several sites ({listed(sorted(names))}), so they need a network. Give one "
                "with --topology, or add --column site= to replay them all through one cache."
            )
        self._unknown.clear()
        if len(paths) == 1 or not self._by_file:
            return
        spans = records.group_by("file").agg(first=pl.min("time"), last=pl.max("time")).sort("first")
        overlap = (pl.min_horizontal("last", pl.col("last").cum_max().shift()) - pl.col("first")).slice(1)
        if spans.select((overlap > (pl.col("last") - pl.col("first")).slice(1) / 2).any()).item():
            account.warn(
                "The logs cover the same hours, and all go through one cache. If they are of several caches, "
                "give a network with --topology, and name each file after its site."
            )

    def settle(self, records: pl.DataFrame, paths: Sequence[Path], account: Account) -> NDArray[np.int32]:
        """The site of each record, and a statement of how those of the downloads were found."""
        rules, sites = np.divmod(records["site"].to_numpy(), self._count)
        for file, site in enumerate(self._sites_of_files(paths)):
            if site is not None:
                filed = (records["file"].to_numpy() == file) & (rules >= _CLIENT_HASH)
                rules[filed] = _FILED
                sites[filed] = site
        is_download = (records["kind"] == "download").to_numpy()
        for among in (is_download, ~is_download):
            if len(spread := np.flatnonzero(among & (rules == _SPREAD))):
                in_time = records.select("time", "content")[spread].select(pl.arg_sort_by("time", "content"))
                sites[spread[in_time.to_series().to_numpy()]] = self._pick(np.arange(len(spread)))
        counts = np.bincount(rules[is_download], minlength=len(_RULES))
        by_site = np.bincount(sites[is_download], minlength=self._count)
        if len(self._by_name) > 1 or by_site[self._origin]:
            ways = "; ".join(f"{count:,} {_RULES[rule]}" for rule, count in enumerate(counts) if count)
            account.assume(
                f"Requests enter at {np.count_nonzero(by_site):,} of {self._count:,} sites: {ways}."
            )
        if hashed_to_origin := np.count_nonzero(
            is_download & (rules >= _CLIENT_HASH) & (sites == self._origin)
        ):
            account.assume(
                f"The hash puts {counted(int(hashed_to_origin), 'request')} at the origin, past every cache. "
                "It puts none at a site that is given as --origin."
            )
        self._warn(counts, account)
        return sites

    def _sites_of_files(self, paths: Sequence[Path]) -> list[int | None]:
        """By each file's name, or else by its folder's, if the files lie in several."""
        if not self._by_file:
            return []
        by_folder = len({path.parent for path in paths}) > 1
        sites = [self._finder.find_within(_FILE_SUFFIXES.sub("", path.name)) for path in paths]
        return [
            self._finder.find_within(path.parent.name) if site is None and by_folder else site
            for site, path in zip(sites, paths, strict=True)
        ]

    def _warn(self, counts: NDArray[np.intp], account: Account) -> None:
        mapped = counts[_MAPPED]
        hashed = counts[_CLIENT_HASH:].sum()
        if self._unknown and hashed:
            account.warn(
                "The logs name sites that the network lacks, so a hash placed their requests: "
                f"{listed(sorted(self._unknown))}. Their names match {counts[_NAMED]:,} of "
                f"{counts.sum():,} requests. --site-map can say which site each one is."
            )
        if self._map and hashed and mapped <= hashed:
            cause = "the logs have no client" if counts[_SPREAD] == hashed else "it covers the logs' clients"
            account.warn(
                f"The site map (--site-map) matches only {mapped:,} of {mapped + hashed:,} requests, so a "
                f"hash placed the rest. Check whether {cause}, and which column is the client (--column)."
            )
        elif self._map and not mapped:
            account.assume(
                "--site-map was not needed: the logs name every site (--column site= ignores them)."
            )

    def _named(self, name: str) -> int | None:
        """FRA53-C1, cache-fra1234-FRA and fra-9f3c are also the site FRA, unless the map has its own idea."""
        site = self._finder.find(name)
        if site is None and self._map.site_of(name) is None:
            codes = sorted(_AIRPORT_CODE.findall(name), key=str.islower)
            return next((site for code in codes if (site := self._finder.find(code)) is not None), None)
        return site

    def _hashed(self, texts: pl.Series) -> NDArray[np.intp]:
        """Polars' own hash may change with its version, and Python's with each run."""
        if len(self._by_name) == 1:
            return np.repeat(self._by_name, len(texts))
        return self._pick(
            np.fromiter(map(zlib.crc32, texts.cast(pl.Binary).to_list()), np.uint64, len(texts))
        )

    def _pick(self, numbers: NDArray[np.integer]) -> NDArray[np.intp]:
        """SplitMix64's output function, so that numbers that are alike land far apart."""
        mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        return self._by_name[mixed % np.uint64(len(self._by_name))]

"""Where a request enters: the site that the log names, else the user's mapping, else a stable hash."""

import re
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pprdr.importers.account import Account
from pprdr.importers.site_map import SiteFinder, SiteMap
from pprdr.importers.wording import listed

_RULES = (
    "at the site that the log names",
    "by --site-map",
    "by a stable hash of the client (--site-map places clients)",
    "by a stable hash of the log's site name, for want of a client",
    "evenly, by a stable hash of their order in time, for want of a client",
)
_NAMED, _MAPPED, _CLIENT_HASH, _NAME_HASH, _SPREAD = range(len(_RULES))
_AIRPORT_EDGE = re.compile(r"([A-Za-z]{3})[0-9]+(?:-\w+)?")


class Entry:
    """Assigns sites batch by batch, so that no client outlives its batch.

    A choice is kept as one number, `rule · sites + site`, until the requests that remain are known.
    """

    def __init__(self, sites: Sequence[str], site_map: SiteMap) -> None:
        self._count = len(sites)
        self._finder = SiteFinder(sites)
        self._map = site_map
        # Hashes pick from the sorted names, so that the order of a topology's nodes changes nothing.
        self._by_name = np.argsort(np.array(sites))
        self._unknown: Counter[str] = Counter()

    def choose(self, clients: pl.Series, names: pl.Series) -> pl.Series:
        """The choice for each hit, from its client and the log's name for its site. Either may be null."""
        distinct_clients, distinct_names = clients.drop_nulls().unique(), names.drop_nulls().unique()
        named = [self._named(name) for name in distinct_names]
        by_rank = [
            (names, distinct_names, self._coded(_NAMED, named)),
            (names, distinct_names, self._coded(_MAPPED, map(self._map.site_of, distinct_names))),
            (clients, distinct_clients, self._mapped(distinct_clients)),
            (clients, distinct_clients, self._hashed(_CLIENT_HASH, distinct_clients)),
            (names, distinct_names, self._hashed(_NAME_HASH, distinct_names)),
        ]
        choices = [
            pl.lit(cells.replace_strict(distinct, chosen, default=None, return_dtype=pl.Int32))
            for cells, distinct, chosen in by_rank
            if chosen.count()
        ]
        spread = pl.repeat(_SPREAD * self._count, len(clients), dtype=pl.Int32)
        chosen = pl.select(pl.coalesce(*choices, spread)).to_series()
        self._unknown.update(
            dict(names.filter(chosen >= _CLIENT_HASH * self._count).drop_nulls().value_counts().rows())
        )
        return chosen

    def settle(self, choices: NDArray[np.int32], account: Account) -> NDArray[np.int32]:
        """The site of each request, in order of time, and a statement of how they were found."""
        rules, sites = np.divmod(choices, self._count)
        spread = np.flatnonzero(rules == _SPREAD)
        sites[spread] = self._pick(np.arange(len(spread)))
        ways = [f"{count:,} {_RULES[rule]}" for rule, count in enumerate(np.bincount(rules)) if count]
        used = np.count_nonzero(np.bincount(sites))
        account.assume(f"Requests enter at {used:,} of {self._count:,} sites: {'; '.join(ways)}.")
        if self._unknown:
            names = listed(sorted(self._unknown, key=lambda name: (-self._unknown[name], name)))
            account.warnings.append(
                f"The logs name sites that the network lacks, so a hash placed their requests: {names}. "
                "--site-map can say which site each one is."
            )
        return sites

    def _named(self, name: str) -> int | None:
        """CloudFront's FRA53 is also the site FRA, unless the mapping has its own idea."""
        site = self._finder.find(name)
        if site is None and self._map.site_of(name) is None and (edge := _AIRPORT_EDGE.fullmatch(name)):
            return self._finder.find(edge[1])
        return site

    def _mapped(self, clients: pl.Series) -> pl.Series:
        return self._coded(_MAPPED, map(self._map.site_of, clients) if self._map else ())

    def _coded(self, rule: int, sites: Iterable[int | None]) -> pl.Series:
        return pl.Series(list(sites), dtype=pl.Int32) + rule * self._count

    def _hashed(self, rule: int, texts: pl.Series) -> pl.Series:
        """Polars' own hash may change with its version, and Python's with each run."""
        sums = np.fromiter(map(zlib.crc32, texts.cast(pl.Binary).to_list()), np.uint64, len(texts))
        return pl.Series(self._pick(sums) + rule * self._count, dtype=pl.Int32)

    def _pick(self, numbers: NDArray[np.integer]) -> NDArray[np.intp]:
        """SplitMix64's output function, so that numbers that are alike land far apart."""
        mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
            mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
        return self._by_name[mixed % np.uint64(self._count)]

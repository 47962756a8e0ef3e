"""From the objects that a log names to contents, each with one id and one size."""

from typing import NamedTuple

import numpy as np
import polars as pl

from pprdr.importers.account import Account, Skip
from pprdr.importers.logs.columns import JOINED
from pprdr.importers.logs.screening import HOST_END
from pprdr.importers.options import ImportOptions
from pprdr.importers.privacy import Mask
from pprdr.model.wording import amount, counted

_LONGEST_ID = 200
_ABSOLUTE = r"(?is)^https?://(?:[^/?]*@)?(?P<host>[^/?]*?)(?::80|:443)?(?P<path>[/?].*)?$"
_MAIN_HOST_SHARE = 0.9
"""A host with this share of the requests keeps bare paths as ids, so that a stray line renames nothing."""


class Catalogue(NamedTuple):
    """The contents (content, size_mb), and the records with `content` as a row of those.

    `host` is the one whose ids are bare paths, if the logs name it.
    """

    contents: pl.DataFrame
    records: pl.DataFrame
    host: str | None


def build_catalogue(records: pl.DataFrame, options: ImportOptions, mask: Mask, account: Account) -> Catalogue:
    """A content for each object that was downloaded. The order of the records is kept, and changes none."""
    downloads = records.select("kind", "object", "bytes").filter(kind="download")
    objects = _tally(downloads)
    names = objects["object"]
    if (names.str.len_bytes() != names.str.len_chars()).any():
        names = names.str.normalize("NFC")
    keys, host = _keys(names, objects["hits"], account)
    contents = (
        objects.hstack(keys)
        .sort("key")
        .group_by(run=pl.col("key").rle_id().set_sorted(), maintain_order=True)  # Quicker than hashing them.
        .agg(pl.first("key"), pl.sum("hits"), pl.max("largest", "^url$"), pl.min("smallest"), "code")
    )
    if options.top is not None and options.top < contents.height:
        account.assume(f"Kept the {options.top:,} most requested of {contents.height:,} contents (--top).")
        contents = contents.sort("hits", descending=True, maintain_order=True).head(options.top).sort("key")
        account.skipped[Skip.UNPOPULAR] += downloads.height - int(contents["hits"].sum())
    rows = contents.select("code").with_row_index("content").explode("code")
    codes = records["object"].to_physical().to_numpy()
    content = np.full(codes.max() + 1, -1, dtype=np.int32)
    content[rows["code"].to_numpy()] = rows["content"].to_numpy()
    records = records.drop("object").with_columns(content=content[codes]).filter(pl.col("content") >= 0)
    changing = int((contents["smallest"] < contents["largest"]).sum())
    account.assume(
        "A content's size is the largest that the logs show; "
        f"{changing:,} of {contents.height:,} had more than one size."
    )
    ids = _ids(
        contents.get_column("url", default=contents["key"]), None if options.exact_ids else mask, account
    )
    table = pl.DataFrame({"content": ids, "size_mb": contents["largest"].to_numpy() / 1e6})
    return Catalogue(table, records, host)


def state_sizes(contents: pl.DataFrame, records: pl.DataFrame, sent_bytes: float, account: Account) -> None:
    """Set what the requests ask for against what the logs show as sent."""
    requested = records.select("kind", "content").filter(kind="download")["content"]
    asked_mb = float(contents["size_mb"].gather(requested).sum())
    account.assume(
        f"With each content at its full size, the requests ask for {amount(asked_mb)}. The logs show "
        f"{amount(sent_bytes / 1e6)} sent."
    )
    if records["partial"].any() and asked_mb * 1e6 > 2 * sent_bytes:
        account.warn(
            f"The requests ask for {asked_mb * 1e6 / sent_bytes:.3g} times the bytes that were sent, since a "
            "range counts as its whole file or slice. Traffic will be overstated. --partial skip leaves "
            "ranges out."
        )


def _tally(hits: pl.DataFrame) -> pl.DataFrame:
    """A row for each distinct object. Its code indexes arrays, which is much faster than grouping by hash."""
    codes, sizes = hits["object"].to_physical().to_numpy(), hits["bytes"].to_numpy()
    counts = np.bincount(codes)
    largest, smallest, sample = np.zeros(len(counts)), np.full(len(counts), np.inf), np.zeros_like(counts)
    np.maximum.at(largest, codes, sizes)
    np.minimum.at(smallest, codes, sizes)
    sample[codes] = np.arange(len(codes))
    objects = pl.DataFrame(
        {
            "object": hits["object"].gather(sample).cast(pl.String),
            "hits": counts,
            "largest": largest,
            "smallest": smallest,
        }
    )
    return objects.with_row_index("code").filter(pl.col("hits") > 0)


def _keys(objects: pl.Series, hits: pl.Series, account: Account) -> tuple[pl.DataFrame, str | None]:
    """The `key` that tells contents apart, and the main host, if there is one.

    A key is the path, behind its host unless that is the main one. Logs of whole URLs also get a `url` to
    go by. Not so if they have many bare paths too, as where HTTP/2 and HTTP/1.1 ask for the same file.
    """
    if not objects.str.contains(f"{HOST_END}|://").any():
        return objects.to_frame("key"), None
    first, second = objects.str.splitn(HOST_END, 2).struct.unnest().get_columns()
    urls = second.fill_null(first)
    own_hosts, paths = urls.str.extract_groups(_ABSOLUTE).struct.unnest().get_columns()
    absolute = own_hosts.is_not_null()
    hosts = own_hosts.fill_null(first.set(second.is_null(), None).str.replace(r":[0-9]+$", ""))
    hosts = hosts.str.to_lowercase()
    keys = paths.fill_null("/").zip_with(absolute, urls)
    main_host = _main_host(hosts, hits)
    prefixes = hosts.replace(main_host, None) if main_host else hosts
    if prefixes.count():
        keys = (prefixes + "/" + keys.str.strip_prefix("/")).fill_null(keys)
        if not absolute.all():
            but = f", unless that is {main_host}" if main_host else ""
            account.assume(
                f"The logs cover several hosts, so a content's id starts with its host{but} "
                "(--column host= makes them one)."
            )
    bare = ~absolute & (hosts.is_not_null() | urls.str.starts_with("/"))
    if np.average(bare.to_numpy(), weights=hits.to_numpy()) > 1 - _MAIN_HOST_SHARE:
        return keys.to_frame("key"), main_host
    return pl.DataFrame({"key": keys, "url": keys.zip_with(bare, urls)}), None


def _main_host(hosts: pl.Series, hits: pl.Series) -> str | None:
    by_host = pl.DataFrame({"host": hosts, "hits": hits}).drop_nulls().group_by("host").agg(pl.sum("hits"))
    main = by_host.filter(pl.col("hits") >= _MAIN_HOST_SHARE * pl.sum("hits"))
    return main["host"][0] if main.height else None


def _ids(keys: pl.Series, mask: Mask | None, account: Account) -> pl.Series:
    """What may be shown of each key, and a serial number in place of the rest.

    A hash of the hidden part would not do: there are few enough IP addresses to try them all.
    No unaltered id ends like a serial number, so the ids are as distinct as the keys.
    """
    if joined := keys.str.contains(JOINED, literal=True).any():
        keys = keys.str.replace_many([f"{JOINED}/", JOINED], ["/", "_"], leftmost=True)
    shown = keys.str.replace(r"://[^/]*@", "://")
    if mask is None:
        mark, shown = "#", shown.str.replace("#[0-9]+$", "")
    else:
        mark, shown = "?", mask.texts(shown.str.replace(r"(?s)\?.*", "")).str.head(_LONGEST_ID)
    shown = shown.str.replace_all(r"\p{Cc}", " ").str.strip_chars()
    formula = shown.str.contains("^(?:[+=@]|-$|-[0-9]*[^0-9])")
    if formula.any():
        account.assume("An id that a spreadsheet would run as a formula has ./ put before it.")
        shown = shown.zip_with(~formula, "./" + shown)
    altered = (shown != keys) | (keys.is_duplicated() if joined else False)
    account.altered_ids = int(altered.sum())
    if not account.altered_ids:
        return shown
    hidden = (
        "a password or a character that an id cannot hold"
        if mask is None
        else "a query string, an address or an overlong path, none of which is stored (--exact-ids keeps "
        "them, and --ignore-query merges URLs that differ only in query)"
    )
    account.assume(
        f"In the ids of {counted(account.altered_ids, 'content')}, {mark}1, {mark}2… stand for {hidden}."
    )
    serial = pl.col("altered").cum_sum().over("shown")
    return (
        pl.DataFrame({"shown": shown, "altered": altered})
        .select(pl.when("altered").then(pl.format(f"{{}}{mark}{{}}", "shown", serial)).otherwise("shown"))
        .to_series()
    )

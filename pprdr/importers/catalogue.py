"""From the objects that a log names to contents, each with one id and one size."""

import numpy as np
import polars as pl

from pprdr.importers.account import Account, Skip
from pprdr.importers.logs.screening import HOST_END
from pprdr.importers.privacy import Mask
from pprdr.importers.wording import amount, counted

_LONGEST_ID = 200


def build_catalogue(
    hits: pl.DataFrame, top: int | None, mask: Mask, account: Account
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The contents (content, size_mb), and the hits (time, content, site) with `content` as a row of those.

    Nothing depends on the order of the hits, so logs give the same instance however they are sorted or split.
    """
    objects = _tally(hits)
    objects = objects.with_columns(key=_keys(objects["object"].str.normalize("NFC"), account))
    contents = (
        objects.group_by("key")
        .agg(pl.sum("hits", "logged"), pl.max("largest"), pl.min("smallest"), "code")
        .sort("key")
    )
    if top is not None and top < contents.height:
        account.assume(f"Kept the {top:,} most requested of {contents.height:,} contents (--top).")
        contents = contents.sort("hits", descending=True, maintain_order=True).head(top).sort("key")
        account.skipped[Skip.UNPOPULAR] += hits.height - int(contents["hits"].sum())
    rows = contents.select("code").with_row_index("content").explode("code")
    codes = hits["object"].to_physical().to_numpy()
    content = np.full(codes.max() + 1, -1, dtype=np.int32)
    content[rows["code"].to_numpy()] = rows["content"].to_numpy()
    hits = hits.with_columns(content=content[codes]).filter(pl.col("content") >= 0)
    _state_sizes(contents, int(hits["partial"].sum()), account)
    table = pl.DataFrame(
        {"content": _ids(contents["key"], mask, account), "size_mb": contents["largest"].to_numpy() / 1e6}
    )
    return table, hits.select("time", "content", "site")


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
            "logged": np.bincount(codes, sizes),
            "largest": largest,
            "smallest": smallest,
        }
    )
    return objects.with_row_index("code").filter(pl.col("hits") > 0)


def _keys(objects: pl.Series, account: Account) -> pl.Series:
    """What tells contents apart: the URL, and the host too if there are several."""
    if not objects.str.contains(HOST_END, literal=True).any():
        return objects
    first, second = objects.str.splitn(HOST_END, 2).struct.unnest().get_columns()
    urls = second.fill_null(first)
    hosts = first.set(second.is_null(), None).str.to_lowercase().str.replace(r":[0-9]+$", "")
    if hosts.drop_nulls().n_unique() == 1:
        return urls
    account.assume("The logs cover several hosts, so a content's id starts with its host.")
    return (hosts + "/" + urls.str.strip_prefix("/")).fill_null(urls)


def _ids(keys: pl.Series, mask: Mask, account: Account) -> pl.Series:
    """The path, and a serial number in place of whatever is hidden.

    A hash of the hidden part would not do: there are few enough IP addresses to try them all.
    """
    paths = keys.str.replace(r"(?s)\?.*", "").str.replace(r"://[^/]*@", "://")
    shown = mask.texts(paths).str.replace_all(r"\p{Cc}", " ").str.head(_LONGEST_ID).str.strip_chars()
    hidden = shown != keys
    if not hidden.any():
        return shown
    account.assume(
        f"In the ids of {counted(int(hidden.sum()), 'content')}, ?1, ?2… stand for a query string, "
        "an address or an overlong path, none of which is stored. "
        "--ignore-query merges URLs that differ only in query."
    )
    serial = pl.col("hidden").cum_sum().over("shown")
    return (
        pl.DataFrame({"shown": shown, "hidden": hidden})
        .select(pl.when("hidden").then(pl.format("{}?{}", "shown", serial)).otherwise("shown"))
        .to_series()
    )


def _state_sizes(contents: pl.DataFrame, partial: int, account: Account) -> None:
    changing = int((contents["smallest"] < contents["largest"]).sum())
    asked, logged = float((contents["largest"] * contents["hits"]).sum()), float(contents["logged"].sum())
    if partial:
        account.assume(
            f"Each of {counted(partial, 'partial response')} (206) counts as a request for the whole content "
            "(--partial skip leaves them out)."
        )
    account.assume(
        "A content's size is its largest response; "
        f"{changing:,} of {contents.height:,} had more than one size. "
        f"The requests ask for {amount(asked / 1e6)}, where the logs show {amount(logged / 1e6)} sent."
    )

"""From the objects that a log names to contents, each with one id and one size."""

import polars as pl

from pprdr.importers.account import Account, Skip
from pprdr.importers.privacy import Mask
from pprdr.importers.wording import amount, counted

_LONGEST_ID = 200


def build_catalogue(
    hits: pl.DataFrame, top: int | None, mask: Mask, account: Account
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The contents (content, size_mb), and the hits (time, content, site) with `content` as a row of those.

    Nothing depends on the order of the hits, so logs give the same instance however they are sorted or split.
    """
    objects = hits.group_by("host", "object").agg(
        hits=pl.len(), largest=pl.max("bytes"), smallest=pl.min("bytes"), logged=pl.sum("bytes")
    )
    objects = objects.with_columns(key=_key(objects["host"].drop_nulls().n_unique() > 1, account))
    contents = (
        objects.group_by("key")
        .agg(pl.sum("hits", "logged"), pl.max("largest"), pl.min("smallest"))
        .sort("key")
    )
    if top is not None and top < contents.height:
        account.assume(f"Kept the {top:,} most requested of {contents.height:,} contents (--top).")
        contents = contents.sort("hits", descending=True, maintain_order=True).head(top).sort("key")
        account.skipped[Skip.UNPOPULAR] += hits.height - int(contents["hits"].sum())
    rows = objects.join(contents.select("key").with_row_index("content"), on="key")
    hits = hits.join(rows.select("host", "object", "content"), on=("host", "object"), nulls_equal=True)
    _state_sizes(contents, int(hits["partial"].sum()), account)
    table = pl.DataFrame(
        {"content": _ids(contents["key"], mask, account), "size_mb": contents["largest"] / 1e6}
    )
    return table, hits.select("time", "content", "site")


def _key(several_hosts: bool, account: Account) -> pl.Expr:
    path = pl.col("object").cast(pl.String)
    if not several_hosts:
        return path
    account.assume("The logs cover several hosts, so a content's id starts with its host.")
    host = pl.col("host").cast(pl.String).str.to_lowercase().str.replace(r":[0-9]+$", "")
    separator = pl.when(path.str.starts_with("/")).then(pl.lit("")).otherwise(pl.lit("/"))
    return pl.coalesce(host + separator + path, path)


def _ids(keys: pl.Series, mask: Mask, account: Account) -> pl.Series:
    """The path, and a serial number in place of whatever is hidden.

    A hash of the hidden part would not do: there are few enough IP addresses to try them all.
    """
    paths = keys.str.replace(r"(?s)\?.*", "").str.replace(r"://[^/]*@", "://")
    shown = mask.texts(paths).str.replace_all(r"\p{Cc}", " ").str.head(_LONGEST_ID).str.strip_chars()
    hidden = shown != keys
    if hidden.any():
        account.assume(
            f"In the ids of {counted(int(hidden.sum()), 'content')}, ?1, ?2… stand for a query string, an address "
            "or an overlong path, none of which is stored. --ignore-query merges URLs that differ only in query."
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
        f"A content's size is its largest response; {changing:,} of {contents.height:,} had more than one size. "
        f"The requests ask for {amount(asked / 1e6)}, where the logs show {amount(logged / 1e6)} sent."
    )

"""Give each content an origin with room for it, so that keeping every content at home fits the disks."""

import numpy as np

from pprdr.generator.workload import Contents
from pprdr.model.arrays import Floats, Ints
from pprdr.model.errors import InfeasibleError, OptionError, PprdrError

_ADVICE = "Raise --servers or --disk, or lower --contents or --size."


def origins_in_turn(contents: Contents, turn: Ints) -> Ints:
    """The servers take one content each in the order `turn`, and then start again."""
    return turn[np.arange(len(contents.size)) % len(turn)]


def choose_origins(contents: Contents, disk: Floats, turn: Ints) -> Ints | None:
    """Each content's origin, or None if none were found that fit the disks.

    The servers take one content each, in the order `turn`. If that overfills a disk, bin packing is tried.
    """
    origin = origins_in_turn(contents, turn)
    alive = _alive_at_births(contents)
    held = (np.bincount(origin[now], contents.size[now], len(disk)) for now in alive)
    return origin if all((mb <= disk).all() for mb in held) else _packed(contents, disk, alive)


def does_not_fit(contents: Contents, servers: int, largest_disk: float) -> PprdrError:
    """Why `choose_origins` fails even with every disk at the top of its range."""
    needed = max(float(contents.size[now].sum()) for now in _alive_at_births(contents))
    room = f"{servers:,} × {largest_disk:,.10g} MB = {servers * largest_disk:,.10g} MB at the most"
    if (largest := contents.size.max()) > largest_disk:
        return InfeasibleError(
            f"the contents cannot fit: one has {largest:,.10g} MB, and no disk has more than "
            f"{largest_disk:,.10g} MB. Raise --disk or lower --size."
        )
    if needed > servers * largest_disk:
        return InfeasibleError(
            f"the contents cannot fit: they need {needed:,.10g} MB at once, "
            f"and the disks hold {room}. {_ADVICE}"
        )
    return OptionError(
        f"no way was found to fit the contents, {needed:,.10g} MB at once, "
        f"whole onto the disks, {room}. {_ADVICE}"
    )


def _alive_at_births(contents: Contents) -> np.ndarray:
    """Whether each content is alive in each period with a birth. Only then can a disk get fuller."""
    births = np.unique(contents.first)[:, None]
    return (contents.first <= births) & (births <= contents.last)


def _packed(contents: Contents, disk: Floats, alive: np.ndarray) -> Ints | None:
    """Choose origins by best-fit bin packing, with the largest content first. None if one does not fit."""
    free = np.tile(disk, (len(alive), 1))
    origin = np.empty(len(contents.size), np.int64)
    for content in np.argsort(-contents.size, kind="stable"):
        left = free[alive[:, content]].min(axis=0) - contents.size[content]
        if left.max() < 0:
            return None
        origin[content] = np.where(left >= 0, left, np.inf).argmin()
        free[alive[:, content], origin[content]] -= contents.size[content]
    return origin

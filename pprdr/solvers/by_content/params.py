"""The tuning values of the decomposition by content. No bound's validity rests on any of them.

Read them as `params.NAME`, so that a test or an experiment can patch them. A *sweep* visits every content
once, and counts as one iteration.
"""

from math import inf
from typing import NamedTuple


class Effort(NamedTuple):
    """How hard a sweep works on each content."""

    paths: float
    """The paths that it exchanges, for each replica of an average period."""
    rebuilt: float
    """The chance that it builds the tree anew by a dual ascent. That escapes what paths alone cannot."""


class Round(NamedTuple):
    """What one round does."""

    price_sweeps: int
    repair_sweeps: int
    effort: Effort
    widest_gap: float
    """In multiples of what the solution pays for distance. If the round leaves a wider gap, it is the packing
    of the disks that matters, and the decomposition by server takes over."""


# Where the method is used.
MOST_NODES = 30_000_000
"""Contents × periods × servers. It bounds the memory, as does `MOST_ARCS`."""
FEW_NODES = 1000
"""With no more, the reduced MILP is done in a moment, so it takes over after one round."""
MOST_ARCS = 20_000_000
"""Of one content: periods × servers², plus cells × servers. Each thread holds them all."""
SIZE_A_SECOND = 2_000_000
"""Nodes plus cells × servers, for each second of the time limit. With more, a first round might not end."""
MOST_WAITING = 0.01
"""The share of the MB that may have to wait for bandwidth. The trees price waiting only roughly."""

LEAST_DISTANCE_COST = 0.01
"""The distances of a copy to every request's server must cost this share of the bandwidth's value."""

# The rounds.
ROUNDS = (
    Round(price_sweeps=16, repair_sweeps=8, effort=Effort(0.3, 0.0), widest_gap=inf),
    Round(price_sweeps=80, repair_sweeps=24, effort=Effort(0.5, 0.02), widest_gap=inf),
    Round(price_sweeps=0, repair_sweeps=64, effort=Effort(1.0, 0.04), widest_gap=0.6),
    Round(price_sweeps=300, repair_sweeps=128, effort=Effort(1.0, 0.08), widest_gap=0.6),
    Round(price_sweeps=0, repair_sweeps=256, effort=Effort(1.0, 0.08), widest_gap=0.6),
    Round(price_sweeps=0, repair_sweeps=512, effort=Effort(1.0, 0.08), widest_gap=0.3),
)
"""The last one repeats."""
WIDEST_GAPS_BY_TIME = ((0.05, 1.5), (0.33, 0.3))
"""A share of the time, and a `widest_gap` that holds once it is up. The second spares the first round, whose
prices are rough."""
PRICE_TIME = 0.35
"""The most that a search for prices takes of the time left."""
REPAIR_TIME = 0.6
"""Likewise for a repair, unless it runs over."""
STALLED = 0.02
STALLED_ROUNDS = 3
"""The method also hands over once so many repeated rounds have closed less than that share of the gap."""

# Waiting.
LONGEST_WAIT = 3
"""Periods past a request's last demand that are told apart. A longer wait needs no replica."""
DEAREST_WAIT = 3.0
"""Nor does one that costs more than this many deliveries from the dearest server."""

# Prices.
FIRST_STEP = 0.3
LAST_STEP = 0.02
"""The slope of a charge, as the share of the price's scale by which a typical excess raises it."""
PRICE_GAIN = 0.5
"""After a sweep, a price moves by this share of its slope times its excess."""
LARGEST_EXCESS = 3.0
"""In typical excesses, so that one wild sweep does little harm."""
AVERAGED = 0.25
"""The last share of the sweeps, over which the prices are averaged."""
DISK_SCALE = 0.05
BANDWIDTH_SCALE = 0.3
"""The least scales of the two prices, in mean costs of copying a MB."""

# The dual ascents.
FIRST_GROWTH = 2.0
SLOWING = 0.7
"""The mean `Order.growth` falls towards 1 as this power of a content's tries. That proves more, slowly."""
MOST_NOISE = 0.5
"""The highest `Order.noise`."""
SWEEPS_AN_ASCENT = 16
"""Unless it runs beside the repair, the bound gets an ascent a content for so many repair sweeps."""
ASCENT_PATHS = 2.0
"""As `Effort.paths`, for the tree that an ascent leaves."""
INCUMBENT_REBUILT = 12
"""A round's one sweep over the incumbent rebuilds this many times more trees than its other sweeps."""

# Repair.
KEPT_PRICE = 0.9
"""The share of a price that is still charged for every MB. The rest becomes the least penalty."""
FIRST_PENALTY = 0.3
"""What the least penalty has on top of that, in scales of its price."""
PENALTY_RISE = 4.0
PENALTY_FALL = 8.0
"""The rates at which a penalty rises while its capacity is exceeded and falls otherwise, per repair."""
FINAL_HASTE = 15.0
"""How much faster it rises at the end."""
OVERTIME = 3
"""A repair gives up on the disks after this many times its length."""

"""The cost weights, the cost formulas and the tolerances: the one place where they are defined."""

from dataclasses import dataclass
from typing import Any

RATE_TOLERANCE = 1e-6
"""Relative slack on rates, bandwidth and completion."""
DISK_TOLERANCE = 1e-9
"""Relative slack on disk."""
BACKLOG_TOLERANCE = 1e-9
"""Backlog under this share of the content's size counts as none."""
LATE_TOLERANCE = 1e-9
"""A delivery is late only when its latency passes the tolerated delay by more milliseconds than this."""


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The weights of the objective, which `instance.toml` sets under `[costs]`.

    The page docs/model.md has the formulas that use them.

    Attributes:
        delivery: The price of sending a whole content, for each ms of delay and each MB/s of the request's
            minimum rate.
        late_per_ms: The extra charge for each ms by which a delivery exceeds the delay that its request
            tolerates.
        late_fixed: The extra charge for a delivery that is late, by however little.
        backlog: The price of one MB that waits for one period. Its unit is the cost of sending the request's
            whole content from the most expensive server.
        copy: The price of copying one MB to another server.
        copy_per_ms: The further price of copying one MB, for each ms of delay from the nearest holder.
        hold: The price of keeping one MB on a server into the next period. It may not exceed `copy`.

    Example:
        >>> instance = pprdr.generate("A", servers=3)
        >>> instance.replace(costs=pprdr.Weights(copy_per_ms=0.05)).costs.copy_per_ms
        0.05
    """

    delivery: float = 1.0
    late_per_ms: float = 1000.0
    late_fixed: float = 1000.0
    backlog: float = 2.0
    copy: float = 1.0
    copy_per_ms: float = 0.0
    hold: float = 0.0


WEIGHT_OPTIONS = {
    "delivery_cost": "delivery",
    "late_per_ms": "late_per_ms",
    "late_fixed": "late_fixed",
    "backlog_cost": "backlog",
    "copy_cost": "copy",
    "copy_per_ms": "copy_per_ms",
    "hold_cost": "hold",
}
"""The option that sets each weight, in the generator and in an import."""


@dataclass(frozen=True)
class Costs:
    """The four parts of a solution's cost.

    Attributes:
        delivery: The cost of sending contents to clients, with the charges for being late.
        backlog: The cost of making clients wait for MB that were due.
        copy: The cost of making new replicas.
        hold: The cost of keeping replicas from one period into the next.

    Example:
        >>> pprdr.Costs(delivery=90.0, backlog=0.0, copy=10.0, hold=0.0).total
        100.0
    """

    delivery: float
    backlog: float
    copy: float
    hold: float

    @property
    def total(self) -> float:
        """The sum of the four parts, which is the objective."""
        return self.delivery + self.backlog + self.copy + self.hold


def disk_room(disk: Any) -> Any:
    """The most MB that a disk holds. The checker and every solver use this one figure, so that no placement
    that the checker accepts can refute a bound."""
    return disk * (1 + DISK_TOLERANCE)


def delivery_cost(
    out: Any,
    back: Any,
    local_delay: Any,
    max_delay: Any,
    min_rate: Any,
    delivery: float,
    late_per_ms: float,
    late_fixed: float,
) -> Any:
    """c[i,j,t], the price of a whole content, given the delays out to the sender and back.

    It is plain arithmetic, so that it serves NumPy arrays and compiled kernels alike.
    """
    latency = out + local_delay
    late = latency - max_delay
    fine = (late > LATE_TOLERANCE) * (late_per_ms * late + late_fixed)
    return delivery * (latency + out + back) * min_rate + fine

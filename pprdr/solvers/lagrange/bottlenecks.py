"""Where more capacity would save most, read from the prices."""

from typing import Any

import numpy as np

from pprdr.model.arrays import Floats
from pprdr.model.instance import Instance

_LISTED = 10


def bottlenecks(instance: Instance, toll: Floats, rent: Floats) -> dict[str, list[dict[str, Any]]]:
    """Estimates of the saving from one more MB/s of bandwidth, or MB of disk, on each server. Best first."""
    savings = {"bandwidth": toll.sum(axis=0) * instance.period_seconds, "disk": rent.sum(axis=0)}
    names = instance.servers["server"]
    return {
        resource: [
            {"server": names[int(j)], "saving_per_unit": float(saving[j])}
            for j in np.argsort(-saving, kind="stable")[:_LISTED]
            if saving[j] > 0
        ]
        for resource, saving in savings.items()
    }

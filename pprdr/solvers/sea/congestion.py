"""Tolls that differ from one set of replicas to the next.

Bandwidth binds within one period, so any tolls give a valid bound for each set of that period's replicas by
itself. One toll for all sets overlooks that few replicas mean busy servers.
"""

import numpy as np

from pprdr.model.arrays import Bools, Floats
from pprdr.solvers.sea.tariff import ROUNDING, Parcels


def congested_cost(parcels: Parcels, holds: Bools, bandwidth: Floats, least: Floats) -> Floats:
    """The parcels' cost for each set of replicas, with surcharges on the tolls and net of their refund.

    `holds` is by set, server and parcel. One server at a time gets the surcharge, no lower than `least`, at
    which the parcels that still prefer it just fit its bandwidth.
    """
    price = np.where(holds, parcels.price.T, np.inf).transpose(1, 0, 2)
    asked, surcharge = price.copy(), np.zeros((len(bandwidth), len(holds)))
    for server in range(len(bandwidth)):
        asked[server] = parcels.limit
        advantage = asked.min(axis=0) - price[server]
        keenest = np.argsort(-advantage, axis=1)
        spills = parcels.mb[keenest].cumsum(axis=1) > bandwidth[server]
        spilled = np.where(spills, np.take_along_axis(advantage, keenest, axis=1), -np.inf)
        surcharge[server] = np.maximum(spilled.max(axis=1), least[server])
        asked[server] = price[server] + surcharge[server, :, None]
    refund = bandwidth @ (surcharge + ROUNDING * np.abs(surcharge))
    return parcels.cost(asked.min(axis=0)).sum(axis=1) - refund

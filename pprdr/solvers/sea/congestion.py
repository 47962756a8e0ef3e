"""Strengthen a cut with bandwidth prices that differ from one set of replicas to the next.

A limit on bandwidth concerns one period only. So each set of that period's replicas may have its own prices,
and the bound stays valid. That helps, because a set with few replicas has busier servers, and so deserves
higher prices than the others.
"""

import numpy as np

from pprdr.model.arrays import Bools, Floats
from pprdr.solvers.sea.relaxation import ROUNDING, Terms


def congested_cost(terms: Terms, holds: Bools, bandwidth: Floats, least: Floats) -> Floats:
    """The terms' cost for each set of replicas, after adding a surcharge to each server's bandwidth price.

    `holds` is by set, server and term. The servers get their surcharges in turn. Each is set so that the
    terms that still prefer the server just fit its bandwidth, and is no lower than `least`. The surcharge on
    all the server's bandwidth is subtracted from the cost, which keeps it a lower bound.
    """
    price = np.where(holds, terms.price.T, np.inf).transpose(1, 0, 2)
    asked = price.copy()
    surcharge = np.zeros((len(bandwidth), len(holds)))
    for server in range(len(bandwidth)):
        asked[server] = terms.limit
        advantage = asked.min(axis=0) - price[server]
        keenest = np.argsort(-advantage, axis=1)
        spills = terms.mb[keenest].cumsum(axis=1) > bandwidth[server]
        spilled = np.where(spills, np.take_along_axis(advantage, keenest, axis=1), -np.inf)
        surcharge[server] = np.maximum(spilled.max(axis=1), least[server])
        asked[server] = price[server] + surcharge[server, :, None]
    refund = bandwidth @ (surcharge + ROUNDING * np.abs(surcharge))
    return terms.cost(asked.min(axis=0)).sum(axis=1) - refund

"""Run a policy through an instance, a period at a time."""

from bisect import bisect_left
from collections.abc import Callable, Iterable

import numpy as np

from pprdr.model.delays import abandoning_delays
from pprdr.model.instance import Instance, require_instance
from pprdr.model.order import id_order
from pprdr.model.result import Result
from pprdr.model.solution_arrays import Deliveries, Replicas, SolutionArrays
from pprdr.routing.one_period import PeriodRouter, joined
from pprdr.solvers.online.births import make_room
from pprdr.solvers.online.disks import Change, Disks, to_mb
from pprdr.solvers.online.observer import Observer
from pprdr.solvers.online.policies import PolicyChoice, blaming, load_policy, policy_name
from pprdr.solvers.online.policy import Policy, PolicyError, View, checked_ids
from pprdr.solvers.options import Options
from pprdr.solvers.search import Search


def simulate(
    instance: Instance,
    policy: PolicyChoice,
    *,
    seed: int = 0,
    time_limit: float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Let an online policy place the replicas period by period, with no knowledge of later requests.

    Each period is routed by itself, so requests may stay unfinished. The solution is therefore checked and
    priced with optional completion.

    This is the paper's model. A request that misses pays for a delivery from another server, and a new
    replica pays for its copy as well. For real caches, which keep what they have just fetched, use `replay`.

    Args:
        instance: The instance to run the policy on.
        policy: The name of a built-in policy, such as `"lru"`, or a policy of your own. Give your own as a
            subclass of `Policy`, as an unused object of that class, or as the text `"module:Class"`.
        seed: A seed for the policy's random choices. The policy reads it as `view.seed`.
        time_limit: The seconds after which to give up. By default there is no limit.
        progress: A function that is called with the number of periods done and their total.

    Returns:
        A result with the status `feasible` and no bound. Its `unfinished_mb` is what the requests never
        received. The status is `unknown` if a new content found no room on its origin, or if the simulation
        was stopped early.

    Raises:
        OptionError: There is no such policy, or an option is out of range.
        PolicyError: A policy of your own could not be loaded, or failed.

    Example:
        >>> pprdr.simulate(pprdr.generate("A", 3, seed=1), "lru").status
        'feasible'
    """
    require_instance(instance)
    options = Options.of(seed=seed, time_limit=time_limit)
    name = policy_name(policy)
    chosen = load_policy(policy)
    search = Search(_in_id_order(instance), options)
    try:
        simulation = None
        with abandoning_delays(search.must_stop):
            simulation = _Simulation(search, chosen, name)
        if simulation is None:
            search.explanation.append("Time ran out while the delays were worked out.")
        elif (solution := simulation.run(progress)) is not None:
            search.offer(solution, completion="optional")
    except KeyboardInterrupt:
        search.interrupted = True
        search.explanation.append("The simulation was interrupted, so it has no solution.")
    return search.result(
        method=name,
        options={"policy": name, "completion": "optional", "time_limit": options.to_dict()["time_limit"]},
    )


def _in_id_order(instance: Instance) -> Instance:
    """Sort the instance's rows by id, r2 before r10.

    The simulation breaks ties by row, and its result must not depend on the order of the user's rows.
    """
    changes = {}
    for column in ("server", "content", "request"):
        table = getattr(instance, f"{column}s")
        rows = id_order(table[column])
        if (rows != np.arange(len(rows))).any():
            changes[f"{column}s"] = table[rows]
    return instance.replace(**changes) if changes else instance


class _Simulation:
    def __init__(self, search: Search, policy: Policy, name: str) -> None:
        instance = search.instance
        self.search = search
        self.arrays = instance.arrays
        self.policy = policy
        self.name = name
        self.observer = Observer(instance, search.options.seed)
        self.disks = Disks(dict(instance.servers.select("server", "disk_mb").iter_rows()))
        self.router = PeriodRouter(self.arrays)
        self.ledger = _Ledger(instance)

    def run(self, progress: Callable[[int, int], None] | None) -> SolutionArrays | None:
        """Return the solution, or None with an explanation. Periods in which nothing happens are skipped."""
        periods = self.arrays.periods
        eventful = [*self.observer.eventful(), periods]
        arriving = set(np.unique(self.arrays.arrival).tolist())
        sent: list[Deliveries] = []
        view = None
        period = 0
        while period < periods:
            if not self._renew_contents(period, view):
                return None
            added, removed = self.disks.take_changes()
            self.ledger.record(period, added, removed)
            busy = view is None or period in arriving or len(self.router.unfinished) > 0
            if busy:
                sent.append(self.router.serve(period, self.ledger.held))
            view = self.observer.view(period, self.router if busy else None, self.disks, added, removed)
            period += 1
            quiet = not (busy or added or removed or view.births)
            if quiet and self.policy._is_at_rest(view):
                period = eventful[bisect_left(eventful, period)]
            if progress is not None:
                progress(period, periods)
            if period < periods:
                if self.search.remaining <= 0:
                    self.search.explanation.append(f"Time ran out after {period:,} of {periods:,} periods.")
                    return None
                self._decide(view)
                self.ledger.record(view.period + 1, *self.disks.take_changes())
        return SolutionArrays(self.ledger.replicas(periods), joined(sent))

    def _decide(self, view: View) -> None:
        with blaming(f"the policy {self.name} failed at the end of period {view.period}"):
            answer = self.policy.place(view)
            if answer is not None:
                raise PolicyError(
                    f"place returned a {type(answer).__name__}. It must return nothing, "
                    "and choose with view.copy and view.drop"
                )

    def _renew_contents(self, period: int, view: View | None) -> bool:
        """Remove the contents that have ended and add the newborn. False if one of those finds no room.

        Contents end only after the policy has chosen, so that it cannot tell that they would.
        """
        for content in self.observer.ends(period - 1):
            self.disks.end(content)
        births = self.observer.births(period)
        for content, born in births.items():
            self.disks.give_birth(content, born.size_mb, born.origin)

        def victims(server: str) -> Iterable[str]:
            if view is not None:
                with blaming(f"the policy {self.name} failed to name victims for period {period}"):
                    yield from checked_ids(view, self.policy.victims(view, server))

        server = make_room(self.disks, births, victims, self.arrays.delays.at(max(0, period - 1)))
        if server is not None:
            born_mb = sum(born.size_mb for born in births.values() if born.origin == server)
            self.search.explanation.append(
                f"No room could be made on server {server!r} in period {period} for the {born_mb:,.6g} MB "
                f"born there: it lacks {to_mb(-self.disks.free(server)):,.6g} MB even after replicas were "
                "dropped and moved. Give it, or the servers that could take its last replicas, more disk."
            )
        return server is None


class _Ledger:
    """Records which server holds which content, by row number, and collects the stays of the solution."""

    def __init__(self, instance: Instance) -> None:
        self._server = {name: n for n, name in enumerate(instance.servers["server"])}
        self._content = {name: n for n, name in enumerate(instance.contents["content"])}
        self.held = np.zeros((len(self._content), len(self._server)), dtype=bool)
        self._since: dict[tuple[int, int], int] = {}
        self._stays: list[tuple[int, int, int, int]] = []

    def record(self, period: int, added: list[Change], removed: list[Change]) -> None:
        for server, content in added:
            place = self._content[content], self._server[server]
            self.held[place] = True
            self._since[place] = period
        for server, content in removed:
            place = self._content[content], self._server[server]
            self.held[place] = False
            if (first := self._since.pop(place)) < period:
                self._stays.append((*place, first, period - 1))

    def replicas(self, periods: int) -> Replicas:
        stays = self._stays + [(*place, first, periods - 1) for place, first in self._since.items()]
        return Replicas.from_stays(*np.array(stays, dtype=np.int64).reshape(-1, 4).T)

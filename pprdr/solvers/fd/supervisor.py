"""Give a worker jobs, and pass what it finds to the search, until the search is over.

A solver's "optimal" is never taken on trust. Its bound is compared with the checked cost of its placement. If
its tolerances have left a gap, it runs again with tighter ones, and with cuts against the placements that it
misjudged.
"""

import logging
import math
from dataclasses import replace

from pprdr.model.checker import check_plan
from pprdr.model.errors import SolverError, TooLargeError
from pprdr.model.solution_arrays import SolutionArrays
from pprdr.solvers.fd.cuts import another_placement, more_replicas, overfull_disks
from pprdr.solvers.fd.messages import Bound, Built, Done, Incumbent, Job, Notice, Reply
from pprdr.solvers.fd.process import Worker, borrowed_worker
from pprdr.solvers.fd.size import free_memory, require_room_for
from pprdr.solvers.search import Search

_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.3
"""How long a worker gets to finish once the gap is closed, so that it can be used again."""
_LARGE_COLUMNS = 20_000
"""Above this, free memory is watched, and the worker is ended afterwards to give its share back."""
_SPARE_BYTES = 200e6
"""With less than this free, the solver is stopped before the system picks something to kill."""
_MOST_EXCLUDED = 50
"""How many placements to price one by one before settling for the gap that tolerances leave."""


class FdRun:
    """One run of FD."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.arrays = search.instance.arrays
        size = require_room_for(self.arrays, search.options.formulation, search.options.solver)
        self.large = size.columns > _LARGE_COLUMNS
        self.incumbent: Incumbent | None = None
        self.excluded: list[float] = []
        """For each feasible placement that a cut hides from the solver, a bound on its cost."""

    def run(self) -> None:
        """Search until a proof, a limit or an interrupt."""
        search = self.search
        options = self.search.options
        if not options.relax:
            from pprdr.routing.toy import toy_routing

            toy_routing()  # The worker then finds the kernels cached, and compiles nothing within the limit.
        job: Job | None = Job(
            self.arrays, options, gap=0.9 * search.target_gap, nodes=options.iterations, start=search.plan
        )
        with borrowed_worker(keep=not self.large) as worker:
            while job is not None and not search.should_stop():
                done = self._follow(worker, job)
                job = None if done is None or search.should_stop() else self._next(job, done)

    def _follow(self, worker: Worker, job: Job) -> Done | None:
        """Take a job's replies. None if the search was over first."""
        search = self.search
        self.incumbent = None
        worker.submit(job)
        while (reason := search.stop_reason()) is None:
            reply = worker.reply(_POLL_SECONDS)
            if isinstance(reply, Done):
                search.iterations += reply.nodes
                search.details["nodes"] = search.iterations
                return reply
            if reply is not None:
                self._take(reply)
            elif self.large and free_memory() < _SPARE_BYTES:
                return Done("out_of_memory")
        if reason in ("finished", "gap"):
            for _ in worker.replies_within(_GRACE_SECONDS):
                pass  # Taking these would make the result depend on the clock.
        else:
            for reply in worker.replies_within(0.0):
                self._take(reply)
        return None

    def _take(self, reply: Reply) -> None:
        search = self.search
        match reply:
            case Built():
                search.details.setdefault("model", reply._asdict())
            case Incumbent(replicas, deliveries):
                self.incumbent = reply
                if deliveries is not None:
                    search.offer(SolutionArrays(replicas, deliveries))
                    search.prove(0.0)
            case Bound(value, nodes):
                search.details["nodes"] = search.iterations + nodes
                search.prove(min([value, *self.excluded]))
            case Notice(text):
                logging.getLogger("pprdr").warning(text)

    def _next(self, job: Job, done: Done) -> Job | None:
        """Record how a job ended without closing the gap. Return a stricter job to try, if one could help."""
        search = self.search
        if done.outcome == "infeasible" and self.excluded:
            search.prove(min(self.excluded))
        elif done.outcome == "infeasible" and search.plan is None:
            search.prove_infeasible()
        elif done.outcome == "node_limit":
            search.iterations = max(search.iterations, search.options.iterations or 0)
        elif done.outcome != "solved":
            self._give_up(done)
        elif search.options.relax:
            search.explanation.append("The LP relaxation gives a bound, and no solution.")
        elif len(self.excluded) < _MOST_EXCLUDED and (self.incumbent or not job.strict):
            return self._stricter(job, done)
        else:
            search.explanation.append("The gap that is left lies within the MILP solver's tolerances.")
        return None

    def _stricter(self, job: Job, done: Done) -> Job:
        search = self.search
        cuts = job.cuts
        if self.incumbent is not None:
            replicas, deliveries, slack = self.incumbent
            held = replicas.grid(self.arrays)
            if deliveries is None:
                cuts += tuple(overfull_disks(self.arrays, held) or [more_replicas(self.arrays, held)])
            elif job.strict:
                cuts += (another_placement(held),)
                self.excluded.append(
                    check_plan(search.instance, SolutionArrays(replicas, deliveries)).objective - slack
                )
        return replace(
            job,
            strict=True,
            cuts=cuts,
            nodes=None if job.nodes is None else job.nodes - done.nodes,
            start=None if self.excluded else search.plan,
            expected_cost=search.cost if math.isfinite(search.cost) else None,
        )

    def _give_up(self, done: Done) -> None:
        """Report that the solver failed. That raises only if there is neither a solution nor a bound yet."""
        search = self.search
        solver = self.search.options.solver
        cause = "ran out of memory" if done.outcome == "out_of_memory" else f"failed ({done.cause})"
        message = f"FD on {solver} {cause}. Try another solver, or the default method, lagrange."
        if search.plan is None and search.bound is None:
            raise (TooLargeError if done.outcome == "out_of_memory" else SolverError)(message)
        search.explanation.append(message)
        logging.getLogger("pprdr").warning(message)

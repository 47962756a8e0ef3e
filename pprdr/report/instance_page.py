"""The report on one instance and its solutions."""

from collections.abc import Iterator
from functools import partial

from pprdr.formats.atomic import safe_name
from pprdr.model.instance import Instance, sizes_of
from pprdr.model.result import OPTIMAL_GAP, gap_above_floor, relative_gap
from pprdr.model.wording import brief, counted, counts, duration, number, percent
from pprdr.report import heatmaps, method_charts
from pprdr.report.bottleneck import Bottleneck, bottlenecks
from pprdr.report.network_chart import network
from pprdr.report.page import Page, PageTable, Plot, Section, Tile
from pprdr.report.review import CheckedRun, Review
from pprdr.report.style import printable
from pprdr.report.usage import column_width

_MAX_FOLDED = 4
"""How many solutions after the best get charts of their own, which can take a MB each."""
_MAX_BOTTLENECKS = 8
_MAX_EXPLANATIONS = 10
_BOTTLENECK = "Bottleneck (estimate)"
_MAP = "Servers lie close together where the delay between them is short; the map is not geographic."


def instance_page(review: Review) -> Page:
    """The answer, the best solution in detail, all solutions together, and the others in detail."""
    instance = review.instance
    solved = review.solved
    subtitle = (
        f"{counts(sizes_of(instance))} of {duration(instance.period_seconds)} · "
        f"completion {instance.completion} · fingerprint {instance.fingerprint[:12]}"
    )
    page = Page(_title(review), subtitle, *(_answer(review) if solved else _no_answer(review)))
    page.notes = list(_notes(review))
    page.warnings = review.warnings
    page.failed = any(run.fails for run in review.runs)
    page.sections = list(_sections(review) if solved else _sections_without_solution(review))
    return page


def add_close_up(page: Page, subject: str, review: Review) -> None:
    """End the page of a dataset or a sweep with one of its instances, whose bottleneck joins the answer."""
    detail = instance_page(review)
    text = " ".join([detail.answer, *detail.notes])
    page.sections += [Section(f"In detail: {subject}", text=text), *detail.sections]
    page.tiles += [
        tile._replace(remark=f"for {subject}: {tile.remark}")
        for tile in detail.tiles
        if tile.name == _BOTTLENECK
    ]
    page.warnings += detail.warnings
    page.failed |= detail.failed


def cost_split(parts: dict[str, float]) -> str:
    """The parts of a cost as shares, the largest first."""
    total = sum(parts.values())
    ranked = sorted(parts, key=lambda part: -parts[part])
    return (
        ", ".join(f"{percent(parts[part] / total)} {part}" for part in ranked if parts[part])
        or "nothing to pay"
    )


def _title(review: Review) -> str:
    name = review.instance.name
    if len(review.solved) > 1:
        return f"{len(review.solved):,} solutions of {name} compared"
    return f"A solution of {name}" if review.solved else f"The instance {name}"


def _bottleneck_tile(found: list[Bottleneck]) -> Tile:
    if not found:
        return Tile(_BOTTLENECK, "none found", "no full disk or bandwidth turns traffic away")
    worst = found[0]
    close = sum(other.weight >= 0.95 * worst.weight for other in found[1:])
    remark = worst.evidence
    if close:
        remark += f"; more capacity would help nearly as much in at least {counted(close, 'other place')}"
    return Tile(_BOTTLENECK, f"{worst.resource} of {printable(worst.server, 40)}", remark)


def _answer(review: Review) -> tuple[str, list[Tile]]:
    best = review.solved[0]
    gap = review.gap(best)
    terms = " if requests may stay unfinished" if best.relaxed else ""
    if gap is None:
        proof = f"and no bound{terms} is known"
        gap_tile = Tile("Proven gap", "unknown", f"no run here has a bound{terms}")
    else:
        proof = "and is proven optimal" if gap <= OPTIMAL_GAP else f"within {percent(gap)} of the optimum"
        proof += terms
        bound = number(review.bound(best.completion))
        gap_tile = Tile("Proven gap", percent(gap), f"of the cost: no solution costs less than {bound}")
    answer = f"The solution by {best.label} costs {number(best.cost)}, {proof}."
    if (verified_gap := relative_gap(best.cost, review.verified_bound(best.completion))) is not None:
        if verified_gap <= OPTIMAL_GAP or percent(verified_gap) == percent(gap):
            answer += " A certificate verifies this."
        else:
            answer += f" A certificate verifies that it is within {percent(verified_gap)}."
    if found := bottlenecks(best):
        answer += f" The bottleneck is estimated to be the {found[0].resource} of {found[0].server}."
    return answer, [
        Tile("Cost", number(best.cost), cost_split(best.parts)),
        gap_tile,
        _bottleneck_tile(found),
        _floor_tile(review, best),
        _certificate_tile(review, best),
        _service_tile(best),
    ]


def _certificate_tile(review: Review, run: CheckedRun) -> Tile:
    if (bound := review.verified_bound(run.completion)) is None:
        return Tile("Verified gap", "no certificate", "pprdr solve --certificate makes one")
    remark = f"of the cost: a certificate proves that no solution costs less than {number(bound)}"
    return Tile("Verified gap", percent(relative_gap(run.cost, bound)), remark)


def _floor_tile(review: Review, run: CheckedRun) -> Tile:
    remark = "no solution avoids it"
    if run.cost:
        remark = f"{percent(run.floor / run.cost)} of the cost, which no solution avoids"
    if (gap := gap_above_floor(run.cost, review.bound(run.completion), run.floor)) is not None:
        remark += f"; the gap is {percent(gap)} of the rest"
    return Tile("Floor", number(run.floor), remark)


def _service_tile(run: CheckedRun) -> Tile:
    service = run.metrics
    if service.local_share is None:
        return Tile("Served locally", "-", "nothing was delivered")
    delays = f"mean delay {brief(service.mean_delay_ms)} ms, 95% within {brief(service.p95_delay_ms)} ms"
    return Tile("Served locally", percent(service.local_share), f"of the MB sent; {delays}")


def _no_answer(review: Review) -> tuple[str, list[Tile]]:
    # `route` proves only that the placements it was given will not do.
    proofs = [
        r for r in review.runs if r.claims and r.claims.status == "infeasible" and r.claims.method != "route"
    ]
    if proofs:
        answer = f"The instance has no solution: {proofs[0].label} proved it infeasible."
    elif any(run.fails for run in review.runs):
        answer = "No solution here passes the check."
    else:
        answer = (
            "No run found a solution." if review.runs else "No solution was given. pprdr solve makes one."
        )
    tiles = [Tile("Cost", "unknown", "there is no solution to price")]
    if (bound := review.bound(review.instance.completion)) is not None:
        tiles.append(Tile("Bound", number(bound), "no solution costs less"))
    return answer, [] if proofs else tiles


def _notes(review: Review) -> Iterator[str]:
    unfinished = [
        f"{run.label} leaves {brief(run.verdict.unfinished_mb)} MB unfinished."
        for run in review.solved[:_MAX_EXPLANATIONS]
        if run.verdict is not None and run.verdict.unfinished_mb and run.completion == "optional"
    ]
    if unfinished:
        yield " ".join(unfinished)
    if any(run.relaxed for run in review.solved) and review.bound("optional") is None:
        yield (
            "A simulation may leave requests unfinished, so it is not held against a bound for required "
            "completion. pprdr compare computes the bound that applies to it."
        )
    for run in review.runs:
        for line in run.claims.explanation[:_MAX_EXPLANATIONS] if run.claims else ():
            yield f"{run.label}: {line}"


def _sections(review: Review) -> Iterator[Section]:
    best, *others = review.solved
    yield Section(f"The solution by {best.label}", _detail(best, ""), list(_bottleneck_table(best)))
    shown = ""
    if len(others) >= method_charts.MAX_LINES:
        shown = f" Only the {method_charts.MAX_LINES} best solutions are drawn."
    owed = f"Backlog is what is due to clients and not yet sent.{shown}{_columns(review.instance)}"
    waited = f"Each delivery is weighted by its MB.{shown}"
    yield Section(
        "What clients get",
        [
            Plot("backlog", owed, partial(method_charts.backlog, review), wide=False),
            Plot("delay", waited, partial(method_charts.delay, review), wide=False),
        ],
        [_service_table(review)],
    )
    side_by_side = "Backlog can dwarf the other costs, so they are shown without it too."
    plots = [*_convergence(review), Plot("methods", side_by_side, partial(method_charts.methods, review))]
    yield Section("Costs and bounds", plots, [_cost_table(review), _bound_table(review, best)])
    for rank, run in enumerate(others[:_MAX_FOLDED], 2):
        plots = _detail(run, f"-{rank}-{safe_name(run.label)}")
        yield Section(f"The solution by {run.label}", plots, list(_bottleneck_table(run)), folded=True)


def _sections_without_solution(review: Review) -> Iterator[Section]:
    yield Section("The instance", [Plot("network", _MAP, partial(network, review.instance, None))])
    if review.runs:
        yield Section("Costs and bounds", list(_convergence(review)), [_cost_table(review)])


def _convergence(review: Review) -> Iterator[Plot]:
    if method_charts.traces(review):
        caption = "The values are those that each solver recorded. Early ones far from the last are cut off."
        yield Plot("convergence", caption, partial(method_charts.convergence, review))


def _detail(run: CheckedRun, suffix: str) -> list[Plot]:
    instance = run.instance
    by_content = _rows("Contents are ranked by the MB requested", instance.contents.height) + _columns(
        instance
    )
    by_server = _rows("Servers are ranked by their mean use", instance.servers.height) + _columns(instance)
    return [
        Plot(f"network{suffix}", _MAP, partial(network, instance, run)),
        Plot(f"replicas{suffix}", by_content, partial(heatmaps.replicas, run)),
        Plot(f"disk{suffix}", by_server, partial(heatmaps.disk, run), wide=False),
        Plot(f"bandwidth{suffix}", by_server, partial(heatmaps.bandwidth, run), wide=False),
    ]


def _rows(order: str, count: int) -> str:
    bands = " A band of ranks shows its mean." if count > heatmaps.MAX_ROWS else ""
    return f"{order}, the highest first.{bands}"


def _columns(instance: Instance) -> str:
    width = column_width(instance.periods)
    return f" Each step shows the peak of {width:,} periods." if width > 1 else ""


def _bottleneck_table(run: CheckedRun) -> Iterator[PageTable]:
    if found := bottlenecks(run)[:_MAX_BOTTLENECKS]:
        rows = [[printable(one.server, 60), one.resource, one.evidence] for one in found]
        note = "These are estimates. pprdr sweep tests them by solving again with more capacity."
        header = ["Server", "Resource", "Evidence"]
        yield PageTable("Where more capacity would help most", [header, *rows], 3, note)


def _cost_table(review: Review) -> PageTable:
    rows = [["Method", "Status", "Completion", "Cost", "Delivery", "Backlog", "Copy", "Hold"]]
    rows[0] += ["Bound", "Gap", "Verified gap", "Seconds"]
    for run in review.runs:
        parts = ["-"] * 4 if run.cost is None else map(brief, run.parts.values())
        verified_gap = relative_gap(run.cost, review.verified_bound(run.completion))
        proof = brief(review.bound(run.completion)), percent(review.gap(run)), percent(verified_gap)
        seconds = f"{run.claims.seconds:,.2f}" if run.claims else "-"
        rows.append([run.label, review.status(run), run.completion, brief(run.cost), *parts, *proof, seconds])
    note = (
        "Each cost was recomputed from the solution's tables. The bound is the best one on this page that "
        "holds under the row's completion. A gap is cost minus bound, as a share of the cost."
    )
    return PageTable("Cost and gap of each solution", rows, 3, note)


def _bound_table(review: Review, best: CheckedRun) -> PageTable:
    """Every lower bound that holds for the best solution, with where it comes from."""
    bounds = [("The floor", "recomputed from the instance", best.floor)]
    for run in review.runs:
        if run.completion not in ("optional", best.completion):
            continue
        if run.verified_bound is not None:
            bounds.append(
                (f"The certificate of {run.label}", "verified from the instance", run.verified_bound)
            )
        if run.claims is not None and run.claims.bound is not None:
            bounds.append((f"The result of {run.label}", "taken from the solver", run.claims.bound))
    rows = [["Source", "Checked", "Lower bound", "Gap", "Gap above the floor"]]
    for source, checked, bound in sorted(bounds, key=lambda entry: -entry[2]):
        gaps = relative_gap(best.cost, bound), gap_above_floor(best.cost, bound, best.floor)
        rows.append([source, checked, number(bound), *map(percent, gaps)])
    note = (
        "The floor is the cost if every request were served by its own server, with no copies. "
        "The gap above the floor is cost minus bound, as a share of cost minus floor."
    )
    return PageTable(f"Lower bounds on the optimum, against the cost of {number(best.cost)}", rows, 2, note)


def _service_table(review: Review) -> PageTable:
    rows = [["Method", "Served locally", "Mean delay, ms", "p95 delay, ms", "Late MB", "Backlog MB"]]
    rows[0] += ["Unfinished MB", "Slow requests", "Copied MB"]
    for run in review.solved:
        assert run.verdict is not None
        seen = run.metrics
        amounts = [seen.mean_delay_ms, seen.p95_delay_ms, seen.late_mb, seen.backlog_mb]
        amounts += [run.verdict.unfinished_mb, seen.slow_requests, seen.copied_mb]
        rows.append([run.label, percent(seen.local_share), *map(brief, amounts)])
    note = (
        "95% of the MB arrive within the p95 delay. Backlog is summed over the periods. "
        "Slow requests got less than their minimum rate."
    )
    return PageTable("Service that each solution gives", rows, note=note)

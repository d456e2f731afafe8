"""One detection: have a session load its graph, search that for rings, and put together the Result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from dupin_ray.base.metrics import WEIGHTED
from dupin_ray.base.options import Output, Reading, Search
from dupin_ray.base.progress import LONGEST_WARNING, fit_to_show, log
from dupin_ray.base.record import AccountFiles
from dupin_ray.base.warning_kinds import Kind, kind_of
from dupin_ray.driver.accounts import account_files, with_accounts
from dupin_ray.driver.accounts.names import with_names
from dupin_ray.driver.clock import Clock
from dupin_ray.driver.live.changing import LiveGraph
from dupin_ray.driver.live.judging import Judgement, check_history, period_of
from dupin_ray.driver.loading.graph import LoadedGraph
from dupin_ray.driver.rings.densest import Findings, find_rings
from dupin_ray.driver.rings.members import join_rings
from dupin_ray.driver.rings.unusual import find_unusual_rings
from dupin_ray.driver.session import Supervisor, reads_weights
from dupin_ray.driver.transactions import with_transactions
from dupin_ray.read.checks.placeholders import member_warnings
from dupin_ray.read.lists.labels import Labels, read_labels
from dupin_ray.read.lists.vertices import read_vertices
from dupin_ray.read.money.amount_column import several_currencies
from dupin_ray.read.table.rows import Plan, VertexList
from dupin_ray.result import Result
from dupin_ray.search.subgraph import ViewFacts
from dupin_ray.surprise.lenses import choose_lenses
from dupin_ray.surprise.scene import Lens
from dupin_ray.surprise.suspects import ANYONE, Suspects
from dupin_ray.worker.graph.callbacks import WeightsWithheld


@dataclass(frozen=True)
class Lists:
    """The lists that the options `vertices`, `benign`, `known` and `names` name, once read. The first has priors."""

    priors: VertexList | None
    benign: VertexList | None
    # With cases, this is given the result before its evidence is gathered. It may leave rings out, and renumber others.
    review: Callable[[Result], Result] | None = None
    suspects: tuple[Suspects, ...] = ()  # whose rows in the past do not teach what is normal
    known: VertexList | None = None
    confirmed: VertexList | None = None  # the members of the cases that were closed as fraud
    names: Labels | None = None

    @property
    def all_known(self) -> list[VertexList]:
        return [listed for listed in (self.known, self.confirmed) if listed is not None]

    @property
    def all_suspects(self) -> tuple[Suspects, ...]:
        """With the `known` accounts, none of whose rows teach the past. A case has its own entry in `suspects`."""
        if self.known is None:
            return self.suspects
        return (*self.suspects, Suspects(self.known, np.full(len(self.known.ids), ANYONE)))


NO_LISTS = Lists(priors=None, benign=None)


def read_list(given: Any, reading: Reading, plan: Plan, option: str = "benign") -> VertexList:
    """Read a list of the vertices of the graph that `plan` describes, in the form that `option` takes."""
    return read_vertices(
        given,
        reading,
        weights=option == "vertices",
        bipartite=plan.bipartite,
        id_type=plan.id_type,
        targets=plan.targets,
        option=option,
    )


def read_lists(options: Mapping[str, Any], reading: Reading, plan: Plan, defaults: Lists = NO_LISTS) -> Lists:
    """Read the vertex lists that `options` names. An absent option keeps its default, and None means no list."""

    def list_for(option: str, default: VertexList | None) -> VertexList | None:
        if option not in options:
            return default
        return None if options[option] is None else read_list(options[option], reading, plan, option)

    names = defaults.names
    if "names" in options:
        names = None if options["names"] is None else read_labels(options["names"], reading, plan)
    return Lists(
        priors=list_for("vertices", defaults.priors),
        benign=list_for("benign", defaults.benign),
        known=list_for("known", defaults.known),
        names=names,
    )


def run(session: Supervisor, reading: Reading, search: Search, lists: Lists, output: Output, clock: Clock) -> Result:
    """Search the session's graph, and return the result, which is not yet written.

    With `history`, the session's graph is a live one that holds the past, and `reading.since` starts the window.
    """

    def detect(graph: LoadedGraph) -> Result:
        with account_files(graph.team, output, reading) as files:
            return detect_into(files, graph)

    def detect_into(files: AccountFiles | None, graph: LoadedGraph) -> Result:
        team = graph.team
        plan = graph.plan
        lenses = choose_lenses(search.lenses, plan, reading.history is not None) if search.metric == "surprise" else []
        is_graph_needed = not session.searches_once or bool(output.transactions or lists.all_known or files)
        found, view, counts = _find(graph, reading, search, lenses, lists, output, clock, is_graph_needed)
        counterparties = found.counterparties
        members, edges = join_rings(found.members, plan.id_type, output.evidence)
        if plan.targets:  # With several target columns, the workers' ids have a prefix that says which.
            members, edges = plan.targets.restored(members, edges)
            counterparties = None if counterparties is None else plan.targets.restored_ids(counterparties)
        warnings = _plan_warnings(plan, search, output)
        warnings += graph.warnings
        warnings += _input_warnings(graph, search, lists, counts)
        warnings += found.warnings
        warnings += member_warnings(members, plan.columns, told=warnings)
        described = {"sources": list(plan.names), "columns": plan.columns, "first_bad_row": graph.first_bad_row}
        result = Result(
            rings=found.rings,
            members=members,
            edges=edges,
            counterparties=counterparties,
            settings=_settings(graph, reading, search, lenses, output),
            input={"files": plan.files, **counts, **described, **plan.facts},
            seconds=clock.seconds,
            cluster={"nodes": team.nodes, "recoveries": session.recoveries, "largest_share": view.largest_share},
            warnings=warnings,
        )
        if lists.review:
            result = lists.review(result)
        if output.transactions:
            with clock.phase("gather", team):
                result = with_transactions(result, session, graph, reading, stored=output.output is not None)
        if lists.all_known or files:
            with clock.phase("gather", team):
                result = with_accounts(result, graph, period_of(reading, graph.plan.dated), lists.all_known, files)
        if lists.known is not None and lists.known.count and not result.input["known_found"]:
            result.warnings.append("None of the ids in --known has an edge, so no account is near one. Check the list.")
        if lists.names:
            result = with_names(result, lists.names)
        result = replace(result, warnings=[fit_to_show(warning, LONGEST_WARNING) for warning in result.warnings])
        for warning in result.warnings:
            log.warning("%s", warning)
        traffic = {"barriers": team.barriers, "bytes_exchanged": team.bytes_exchanged}
        return replace(result, cluster=result.cluster | traffic)

    check_history(reading, search, needs_start=False)
    try:
        return session.attempt(detect, clock, weights=reads_weights(search))
    except WeightsWithheld:  # A custom metric has asked for weights that were not being read.
        return session.attempt(detect, clock, weights=True)


def _find(
    graph: LoadedGraph,
    reading: Reading,
    search: Search,
    lenses: list[Lens],
    lists: Lists,
    output: Output,
    clock: Clock,
    is_graph_needed: bool,
) -> tuple[Findings, ViewFacts, dict[str, int]]:
    """Build the view and search it. Return the rings, that view, and the counts for the summary's `input`.

    `is_graph_needed` says whether anything reads the graph's rows after this search.
    """
    judgement = (
        None if reading.history is None else Judgement(cast(LiveGraph, graph), reading, lenses, lists.all_suspects)
    )
    build_view = judgement.build_view if judgement else None
    with clock.phase("load", graph.team):
        view, counts = graph.prepare(search, lists.priors, lists.benign, build_view)
        if judgement:
            counts = judgement.window_counts(counts)
            judgement.release_rows(is_graph_needed)
    rows, vertices, edges = (f"{counts[name]:,}" for name in ("rows", "vertices", "edges"))
    log.info("Loaded %s rows: %s vertices, %s edges.", rows, vertices, edges)
    if lenses and view.edges:
        found = find_unusual_rings(graph, view, judgement.window if judgement else None, lenses, search, output, clock)
    else:
        found = find_rings(graph, view, search, output, clock)
    if judgement:
        found.warnings += judgement.warnings()
    return found, view, counts | found.counts


def _settings(
    graph: LoadedGraph, reading: Reading, search: Search, lenses: list[Lens], output: Output
) -> dict[str, Any]:
    """The summary's `settings`: the options as they took effect."""
    return {
        "metric": search.name,
        "k": search.arity,
        **{name: getattr(search, name) for name in ("epsilon", "pruning", "refine", "gap", "top", "directed")},
        "bipartite": graph.layout.bipartite,
        "workers": graph.team.size,
        "threads": max(graph.team.threads),
        "evidence": output.evidence,
        "report": output.report,
        "transactions": output.transactions,
        "accounts": output.accounts,
        "where": None if reading.where is None else str(reading.where),
        "columns": reading.columns,
        "row_id": reading.row_id,
        "history": None if reading.history is None else str(reading.history),
        "lenses": [lens.name for lens in lenses] or None,
        "since": reading.since,
        "until": reading.until,
    }


def _plan_warnings(plan: Plan, search: Search, output: Output) -> list[str]:
    """The warnings from planning the input, without those that do not hold for this detection."""
    left_out = {Kind.TIME_UNUSED} if output.transactions else set()
    if not (reads_weights(search) or search.callback_metric):
        # A loaded graph has read weights in case a metric wants them, but this one sums none.
        left_out.add(Kind.SEVERAL_CURRENCIES)
    return [warning for warning in plan.warnings if kind_of(warning) not in left_out]


def _input_warnings(graph: LoadedGraph, search: Search, lists: Lists, counts: dict[str, int]) -> list[str]:
    """Warnings of mixed currencies, of skipped rows, and of what is wrong with the vertex lists."""
    warnings = [
        warning for listed in (lists.priors, lists.benign, lists.known) if listed for warning in listed.warnings
    ]
    plan_has_warned = Kind.SEVERAL_CURRENCIES.is_among(graph.plan.warnings)
    may_use_weights = reads_weights(search) or search.callback_metric
    if len(graph.tally.currencies) > 1 and may_use_weights and not plan_has_warned:
        warnings.append(several_currencies("the input", graph.tally.currencies))
    if counts["bad_rows"]:
        warnings.append(f"Skipped {counts['bad_rows']:,} bad row(s). The first: {graph.first_bad_row}")
    for name, option in (("priors", "--vertices"), ("benign", "--benign")):
        if unknown := counts.get(f"unknown_{name}"):
            warnings.append(f"{unknown:,} of the {counts[name]:,} ids in {option} are in no edge, and were ignored.")
    if "priors" in counts and search.name not in (*WEIGHTED, "custom"):
        warnings.append(f"The metric {search.name} has no priors, so --vertices does not change it. Use dw or fd.")
    return warnings

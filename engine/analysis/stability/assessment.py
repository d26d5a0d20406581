"""The verdicts on a model, from the firmest grounds to the weakest.

1. A witness from R0 or the equilibria, which also bars any proof that it would contradict.
2. A theorem. Its proof is held against runs, and withdrawn if one of them ends elsewhere.
3. The attractors in the account of long-run states that the studies share.
4. The plotted runs, which alone decide if that account leaves out events or changes in time.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engine.algebra.graph import numbers
from engine.algebra.terms import leaf
from engine.analysis.attractors.account import LongRunStates, long_run_states
from engine.analysis.equilibria.variants import is_timed
from engine.analysis.reproduction.disease_free import check_infection
from engine.analysis.stability.facts import Facts, facts_of
from engine.analysis.stability.long_run import long_run
from engine.analysis.stability.proofs.theorems import (
    Attempt,
    try_disease_free,
    try_endemic,
    try_persistence,
)
from engine.analysis.stability.reasons import Tally, disease_free_by_runs, endemic_by_runs, tally_of
from engine.analysis.stability.runs import FollowedStart, Horizon, Runner
from engine.analysis.stability.starts import State, infected_starts, spread_starts
from engine.analysis.stability.verdicts import Proof, Verdict
from engine.analysis.stability.witnesses import (
    disease_free_rival,
    disease_free_witness,
    endemic_rival,
    endemic_witness,
)
from engine.errors import ComputationError, Place, Problem
from engine.lowering.discretise import discretise
from engine.lowering.equations import Lowered
from engine.progress import Progress
from engine.text.numbers import figure
from engine.threads import on_threads

# Plotted runs: if they alone decide, and if they only illustrate and check.
_DECIDING_STARTS = 16
_PLOTTED_STARTS = 6
# A run lasts this many decay times of the slowest stable root, within these multiples of the
# model's own run, or the middle multiple if there is no such root.
_E_FOLDS = 16
_FEWEST_SPANS, _USUAL_SPANS, _MOST_SPANS = 4, 20, 10_000
# With this many periods in a run, each quarter holds whole cycles of one, two or three periods.
_PERIODS = 24
_ROUNDS = 4


class Assessment(NamedTuple):
    disease_free: Verdict
    endemic: Verdict
    persistence: Verdict | None
    """That the infected stay above some level. None unless it is proved, or seen in every run."""
    fewest: float | None
    """The fewest infected late in any run that settled, if the infection lasted in them all."""
    runs: tuple[FollowedStart, ...]
    tally: Tally
    notes: tuple[str, ...]
    """On how the model was read."""
    remarks: tuple[str, ...]
    warnings: tuple[Problem, ...]


def assess(
    lowered: Lowered,
    progress: Progress,
    starts: int | None = None,
    threads: int | None = None,
    preview: Callable[[Verdict | None, Verdict | None], None] = lambda *_: None,
) -> Assessment:
    """`preview` is given the verdicts that need no run.

    Raises InputError, ComputationError or Cancelled.
    """
    check_infection(lowered)
    lowered, notes, proviso = long_run(lowered, progress.part(0, 0))
    facts = facts_of(lowered, progress.part(0, 0.2))
    progress.report(0.2, "Checking the theorems")
    tried_free = tried_endemic = Attempt()
    if disease_free_witness(facts) is None:
        tried_free = try_disease_free(lowered, progress).provided(proviso)
    elif facts.invades and facts.candidate is not None and endemic_witness(facts) is None:
        tried_endemic = try_endemic(lowered, facts.candidate, progress).provided(proviso)
    free, endemic = _without_runs(facts, tried_free.proof, tried_endemic.proof)
    preview(free, endemic)
    warnings = facts.warnings
    runs: tuple[FollowedStart, ...] = ()
    if proof := tried_free.proof or tried_endemic.proof:
        points = _starts_for_proof(facts, starts or _PLOTTED_STARTS)
        runs = _runs(facts, points, 1, threads, progress.part(0.3, 1), bool(proof.function))
        runs = tuple(run.doubted() for run in runs)
        if any(run.fate == "steady" for run in runs):
            cause = f"a run contradicts a proof ({proof.theorem}), so the proof is withdrawn."
            warnings += (Problem(Place(), cause),)
            tried_free = tried_endemic = Attempt()
            proof = None
    account = None
    remarks: tuple[str, ...] = ()
    if proof is None:
        account = _account(facts, starts, progress.part(0.3, 0.8))
        if account and facts.searched:
            facts = facts._replace(searched=facts.searched._replace(found=account.equilibria))
        free, endemic = _by_witnesses(facts, account)
        runs = _unproved_runs(facts, account, free, endemic, starts, threads, progress) + runs
        if not (facts.searched or account) and all(run.fate == "failed" for run in runs):
            raise ComputationError("no theorem applies, and no long run could be completed.")
    tally = tally_of(runs, account)
    if account and (open_ended := sum(run.fate in ("unsettled", "failed") for run in runs)):
        remarks = (
            f"The {len(runs)} plotted runs are shorter ones, and {open_ended} did not settle.",
        )
    ends = [run.times[-1] for run in runs if run.times.size]
    if is_timed(lowered) and not facts.period and ends and proof is None:
        last = figure(lowered.run.start + min(ends))
        notes += (f"The rates change with time, and a change after t = {last} could be missed.",)
    free = free or _after(disease_free_by_runs(facts, runs, tally), tried_free)
    endemic = endemic or _after(endemic_by_runs(facts, runs, tally, not account), tried_endemic)
    fewest = _fewest(facts, runs, tally)
    persistence = _persistence(facts, endemic, fewest, tally, proviso, progress)
    return Assessment(free, endemic, persistence, fewest, runs, tally, notes, remarks, warnings)


def _after(verdict: Verdict, attempt: Attempt) -> Verdict:
    return replace(verdict, obstacles=attempt.obstacles, figures=attempt.figures)


def _without_runs(
    facts: Facts, free: Proof | None, endemic: Proof | None
) -> tuple[Verdict | None, Verdict | None]:
    if free:
        gone = Verdict("proved", f"The infection dies out from {free.region}.", free)
        return gone, Verdict("absent", "The infection cannot last from any such start.")
    if endemic:
        reason = f"The endemic equilibrium attracts {endemic.region}."
        return disease_free_witness(facts), Verdict("proved", reason, endemic)
    return disease_free_witness(facts), endemic_witness(facts)


def _account(facts: Facts, starts: int | None, progress: Progress) -> LongRunStates | None:
    """None unless it covers the model as it runs."""
    lowered = facts.lowered
    irregular = any(event.every is None for event in lowered.equations.events)
    if facts.searched is None or irregular or (is_timed(lowered) and not facts.period):
        return None
    try:
        account = long_run_states(lowered, progress, starts, facts.searched)
    except ComputationError:
        return None
    # If none of its runs settled, the plotted ones may still show something.
    silent = not account.attractors and account.unsettled == account.runs
    return None if account.omissions or silent else account


def _by_witnesses(
    facts: Facts, account: LongRunStates | None
) -> tuple[Verdict | None, Verdict | None]:
    free, endemic = _without_runs(facts, None, None)
    if account is None:
        return free, endemic
    rival = endemic_rival(facts, account)
    if rival and endemic and endemic.witness is None:
        # An unstable root says that the equilibrium is left, and an attractor says what for.
        rival = replace(rival, reason=f"{endemic.reason} {rival.reason}")
    return free or disease_free_rival(account), rival or endemic


def _unproved_runs(
    facts: Facts,
    account: LongRunStates | None,
    free: Verdict | None,
    endemic: Verdict | None,
    count: int | None,
    threads: int | None,
    progress: Progress,
) -> tuple[FollowedStart, ...]:
    deciding = account is None and not (free and endemic)
    count = count or (_DECIDING_STARTS if deciding else _PLOTTED_STARTS)
    points = spread_starts(facts.lowered, facts.typical, count, vary_totals=facts.autonomous)
    cycling = account and any(a.kind in ("cycle", "torus", "chaos") for a in account.attractors)
    if account and endemic and endemic.witness and len(account.attractors) > 1:
        points[-1] = endemic.witness
    rounds = 1 if cycling else _ROUNDS
    return _runs(facts, points, rounds, threads, progress.part(0.8 if account else 0.3, 1))


def _starts_for_proof(facts: Facts, count: int) -> list[State]:
    """They lie where the proof's function falls from the first moment."""
    lowered, best = facts.lowered, facts.candidate
    if best is None:
        return infected_starts(lowered, facts.typical, count)
    losing = {flow.target for flow in lowered.equations.flows if flow.infection}
    compartments = lowered.equations.compartments
    empty = [name for name in best.absent if compartments[name].infected and name not in losing]
    return spread_starts(lowered, facts.typical, count, False, empty)


def _horizon(facts: Facts) -> Horizon:
    lowered = facts.lowered
    span = lowered.run.until - lowered.run.start
    guides = facts.searched.found if facts.searched else ()
    rates = [abs(e.roots[0].real) for e in guides if e.roots.size and e.stable]
    spans = _E_FOLDS / min(rates) / span if rates else _USUAL_SPANS
    wanted = span * float(np.clip(spans, _FEWEST_SPANS, _MOST_SPANS))
    events = lowered.equations.events
    last = max((t for j in events for t in numbers(j.times, lowered.inputs)), default=-math.inf)
    # The two quarters that are judged then lie well after the last event.
    shortest = max(span, 4 * (last - lowered.run.start))
    repeats = numbers([j.every for j in events if j.every is not None], lowered.inputs)
    period = facts.period or max(repeats, default=None)
    return Horizon(max(wanted, shortest), shortest, _PERIODS * period if period else None)


def _runs(
    facts: Facts,
    starts: list[State],
    rounds: int,
    threads: int | None,
    progress: Progress,
    with_states: bool = False,
) -> tuple[FollowedStart, ...]:
    size = len(discretise(facts.lowered).system.owners) if with_states else 0
    guides = facts.searched.found if facts.searched else ()
    can_last = facts.invades and any(e.kind == "endemic" for e in guides)
    states = tuple(leaf("state", k) for k in range(size))
    runner = Runner(facts.lowered, facts.endemic, can_last, states)
    horizon = _horizon(facts)

    def follow(start: State, own: Progress) -> FollowedStart:
        return runner.follow(start, horizon, rounds, own)

    runs = []
    for run in on_threads(follow, starts, progress, threads):
        runs.append(run)
        progress.report(len(runs) / len(starts), "Running from many starts")
    return tuple(runs)


def _fewest(facts: Facts, runs: tuple[FollowedStart, ...], tally: Tally) -> float | None:
    settled = [run for run in runs if run.fate not in ("failed", "unsettled")]
    if not facts.invades or tally.faded or tally.collapsed or not all(r.endures for r in settled):
        return None
    fewest = min((float(run.late.min()) for run in settled), default=0)
    return fewest if fewest > 0 else None


def _persistence(
    facts: Facts,
    endemic: Verdict,
    fewest: float | None,
    tally: Tally,
    proviso: str,
    progress: Progress,
) -> Verdict | None:
    if endemic.proof:
        return Verdict(
            "proved", "It follows from the endemic equilibrium's stability.", endemic.proof
        )
    if not (facts.invades and facts.has_hosts) or tally.faded or tally.collapsed:
        return None
    attempt = try_persistence(facts.lowered, facts.typical, progress).provided(proviso)
    if proof := attempt.proof:
        reason = f"In the long run the infected stay above one positive level, from {proof.region}."
        return Verdict("proved", reason, proof)
    if fewest is None:
        return None
    return _after(Verdict("evidence", "The infection lasted in every run that settled."), attempt)

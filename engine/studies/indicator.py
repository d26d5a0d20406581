"""The number that decides the outcome, and what it means for this model, in a few words."""

from typing import Literal, NamedTuple

from engine.analysis.attractors.account import long_run_states
from engine.analysis.reproduction.basic import EVENTS_LEFT_OUT, Reproduction, reproduction
from engine.analysis.reproduction.growth import InProportions, in_proportions
from engine.analysis.reproduction.marks import inferred
from engine.analysis.reproduction.pulses import PulsedReproduction
from engine.analysis.stability.bistability import Persistence, persistence
from engine.errors import EndemicaError
from engine.lowering.equations import Lowered
from engine.lowering.groups.problems import as_drawn
from engine.lowering.lower import lower
from engine.model.parts import Model
from engine.progress import Progress
from engine.studies.deciding_numbers import (
    AT_THRESHOLD,
    competition,
    events_left_out,
    fate,
    proportions_reading,
    with_events,
)
from engine.text.numbers import beside_one, figure

_STARTS = 6
"""Of the runs that look for an infection that lasts under pulses."""


class Indicator(NamedTuple):
    value: float | None
    verdict: str
    explanation: str
    tone: Literal["dies out", "spreads", "depends", "unknown"]
    final: bool = True
    """False while it is not known what a large outbreak would do, or which strain wins."""
    name: str = "R₀"
    """Of the number shown."""

    def adding(self, *sentences: str) -> "Indicator":
        return self._replace(explanation=" ".join([self.explanation, *sentences]))


def r0_indicator(model: Model, progress: Progress, quick: bool = False) -> Indicator:
    """A model that has no R0 gets an explanation, not an error.

    `quick` leaves out what takes most of the time: the search for endemic states below R0 = 1, and
    the invasion numbers of strains.
    """
    model, assumed = inferred(model)
    try:
        lowered = lower(model)
    except EndemicaError as error:
        return Indicator(None, "model not complete", error.problems[0].sentence, "unknown")
    try:
        found = reproduction(lowered, progress)
    except EndemicaError as error:
        reason = as_drawn(model, error.problems)[0].sentence
        why = ": infection comes from outside" if error.problems[0].kind == "imported" else ""
        return Indicator(None, f"not defined{why}", reason, "unknown")
    notes = [*found.notes, *(problem.sentence for problem in (*assumed, *found.warnings))]
    pulsed = with_events(found, progress)
    if isinstance(pulsed, PulsedReproduction):
        notes.remove(EVENTS_LEFT_OUT)
        return _pulsed(lowered, found, pulsed, progress, quick).adding(
            *events_left_out(pulsed), *notes
        )
    notes += [pulsed] if pulsed else []
    shares = in_proportions(found)
    if shares and (shares.threshold > 1) != (found.r0 > 1):
        return _diluted(found, shares).adding(proportions_reading(model, shares), *notes)
    return _plain(lowered, found, progress, quick).adding(*notes)


def _pulsed(
    lowered: Lowered,
    found: Reproduction,
    pulsed: PulsedReproduction,
    progress: Progress,
    quick: bool,
) -> Indicator:
    explanation = (
        f"With the repeated events, a small outbreak {fate(pulsed.r0)}. Without them R₀ is "
        f"{beside_one(found.r0)}."
    )
    if pulsed.r0 > 1:
        return Indicator(pulsed.r0, "spreads", explanation, "spreads", name="R₀ with events")
    shown = Indicator(
        pulsed.r0, "small outbreaks fade", explanation, "unknown", not quick, "R₀ with events"
    )
    if quick:
        return shown
    unknown = shown._replace(tone="depends").adding("What a large one does wasn't found.")
    try:
        account = long_run_states(lowered, progress, _STARTS)
    except EndemicaError:
        return unknown
    if account.omissions:
        return unknown
    if any(attractor.endemic for attractor in account.attractors):
        lasts = shown._replace(verdict="depends on the start", tone="depends")
        return lasts.adding("From some starts, a large one lasts.")
    return unknown if account.unsettled or not account.runs else shown._replace(tone="dies out")


def _diluted(found: Reproduction, shares: InProportions) -> Indicator:
    """The number infected and the share infected go opposite ways."""
    cases, share = ("grow", "falls") if found.r0 > 1 else ("fall", "rises")
    verdict = f"share infected {share}; cases still {cases}, as R₀ = {beside_one(found.r0, 3)}"
    explanation = f"The number infected {cases}s at first."
    return Indicator(shares.threshold, verdict, explanation, "depends", name="R₀ in proportions")


def _plain(lowered: Lowered, found: Reproduction, progress: Progress, quick: bool) -> Indicator:
    r0 = found.r0
    when = " at the start" if found.at_start_only else ""
    if not found.stable:
        explanation = "R₀ is for a disease-free state that the population may leave."
        return Indicator(r0, "may not decide the outcome", explanation, "depends")
    if abs(r0 - 1) < AT_THRESHOLD:
        return Indicator(r0, f"at the threshold{when}", "Each case replaces itself.", "depends")
    if r0 > 1:
        explanation = "Each early case causes more than one more, so an outbreak grows."
        shown = Indicator(r0, f"spreads{when}", explanation, "spreads", final=not quick)
        if quick or not (strains := competition(found, progress)):
            return shown
        words, sentence = strains.outcome()
        verdict = "; ".join(filter(None, [shown.verdict, words]))
        return shown._replace(verdict=verdict).adding(sentence, *strains.reading())
    explanation = "Each early case causes fewer than one more, so a small outbreak fades."
    shown = Indicator(r0, f"small outbreaks fade{when}", explanation, "unknown", final=not quick)
    if quick:
        return shown
    try:
        lasting = persistence(lowered, progress)
    except EndemicaError as error:
        unknown = f"What a large one does wasn't found. {error.problems[0].sentence}"
        return shown._replace(tone="depends").adding(unknown)
    if lasting is not None:
        return _bistable(r0, lasting)
    if found.at_first:
        shown = shown._replace(verdict="can spread at first; probably dies out", tone="depends")
    elif found.at_start_only:
        shown = shown._replace(tone="depends")
    else:
        shown = shown._replace(verdict="probably dies out", tone="dies out")
    return shown.adding(
        "No endemic state was found that a large one could settle to. That is no proof: the "
        "stability study looks for one."
    )


def _bistable(r0: float, lasting: Persistence) -> Indicator:
    verdict = "depends on the start" if lasting.stable else "may depend on the start"
    large = (
        "a large one can settle to a stable endemic state"
        if lasting.stable
        else "a large one may not: there are unstable endemic states, which it may swing around"
    )
    sentences = [f"A small outbreak fades, but {large}."]
    if lasting.factor is not None:
        cut = f"all transmission cut by {figure(100 * (1 - lasting.factor), 3)}%"
        if r0 > 0:
            needed = beside_one(r0 * lasting.factor, 3)
            verdict += f"; elimination needs R₀ < {needed}" if lasting.stable else ""
            cut += f", which takes R₀ below {needed}"
        sentences.append(f"The endemic equilibria that were found vanish with {cut}.")
    return Indicator(r0, verdict, " ".join(sentences), "depends")

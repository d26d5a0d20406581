"""The thresholds that R0 misses, in words: under repeated events, in proportions, among strains.

The R0 study, the strains study and the indicator all speak from here, so that they agree.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from engine.analysis.dynamics.steady_state import SteadyStateProblem
from engine.analysis.equilibria.eigenvalues import held_growth_rate
from engine.analysis.equilibria.variants import hold_times
from engine.analysis.reproduction.basic import Reproduction
from engine.analysis.reproduction.growth import InProportions, growth_rate, has_lags
from engine.analysis.reproduction.pulses import (
    PulsedReproduction,
    repeated_events,
    reproduction_with_events,
)
from engine.analysis.reproduction.strains import (
    Invasion,
    Strain,
    invasion,
    margins,
    revalued,
    strains,
)
from engine.analysis.stability.bistability import BACKWARD, persistence
from engine.errors import ComputationError, EndemicaError
from engine.lowering.equations import Lowered
from engine.model.conventions import Role, roles_by_name
from engine.model.parts import Model
from engine.progress import Progress
from engine.result import Columns, Table
from engine.text.numbers import beside_one, figure
from engine.text.sentences import listed

AT_THRESHOLD = 1e-9
"""A reproduction number this near to 1 is 1."""


def fate(number: float) -> str:
    """Of a small outbreak."""
    if abs(number - 1) < AT_THRESHOLD:
        return "neither grows nor shrinks at first"
    return "grows" if number > 1 else "dies out"


def per_time(model: Model) -> str:
    return f"per {model.time_unit or 'unit of time'}"


def with_events(found: Reproduction, progress: Progress) -> PulsedReproduction | str | None:
    """R0 under the repeated events, or a sentence on why it wasn't found.

    None if the model doesn't repeat.
    """
    unrepeating = found.field.time_dependent and not found.period
    if unrepeating or not repeated_events(found.field.lowered):
        return None
    try:
        return reproduction_with_events(found.field.lowered, progress.part(0, 0))
    except ComputationError as error:
        return f"No R₀ with the repeated events was found. {error.problems[0].sentence}"


def early_growth(found: Reproduction, progress: Progress) -> float | None:
    """The growth rate of a small outbreak, or None if none is found."""
    if abs(found.r0 - 1) < AT_THRESHOLD:
        return 0.0
    if not hold_times(found.field.lowered.equations):
        return growth_rate(found, progress.part(0, 0))
    if found.period or found.field.meshed or has_lags(found) or not found.r0:
        return None
    try:
        rate = held_growth_rate(SteadyStateProblem(found.field, conserving=False), found.state)
    except ComputationError:
        return None
    return rate if math.isfinite(rate) else None


def events_left_out(pulsed: PulsedReproduction) -> tuple[str, ...]:
    events = pulsed.cycle.field.lowered.equations.events
    once = [event.name for event in events if event.every is None]
    return (f"Events that don't repeat are left out: {listed(once)}.",) if once else ()


def proportions_reading(model: Model, shares: InProportions) -> str:
    threshold, growth = shares
    change = f"{'grows' if growth > 0 else 'shrinks'} at a rate of {figure(abs(growth), 3)}"
    course = "rises" if threshold > 1 else "falls"
    if abs(threshold - 1) < AT_THRESHOLD:
        course = "stays level"
    number = f"the threshold is {beside_one(threshold, 5)}"
    if math.isinf(threshold):
        number = "there is no threshold, as the infected last no less long than the population"
    return (
        f"The population {change} {per_time(model)}. In proportions {number}: the share infected "
        f"{course} at first."
    )


def beyond_small_outbreaks(found: Reproduction, lowered: Lowered, progress: Progress) -> list[str]:
    """A sentence, if an infection that is established may outlast R0 = 1."""
    if not (found.at_rest and found.stable) or (found.period and found.r0 > 1):
        return []
    try:
        lasting = persistence(lowered, progress.part(0, 0))
    except EndemicaError:
        return []
    if lasting is None:
        return []
    least = None if lasting.factor is None else found.r0 * lasting.factor
    until = f" Cutting all transmission ends them at R₀ = {beside_one(least, 3)}." if least else ""
    if found.r0 < 1:
        states = "one of them is stable" if lasting.stable else "they are unstable"
        return [f"A large outbreak may not die out: there are endemic states, and {states}.{until}"]
    if lasting.folds and least is not None and least < 1 - BACKWARD:
        return [f"An endemic infection may need more: its equilibria go on below R₀ = 1.{until}"]
    return []


class Competition(NamedTuple):
    strains: list[Strain]
    invasions: list[Invasion]

    @property
    def names(self) -> list[str]:
        """Each strain goes by its first infectious compartment."""
        roles = roles_by_name([name for strain in self.strains for name in strain.compartments])
        cycles = ([n for n in s.compartments if n in s.cycle] for s in self.strains)
        return [min(cycle, key=lambda n: roles.get(n) is not Role.INFECTIOUS) for cycle in cycles]

    @property
    def data(self) -> list[dict[str, Any]]:
        return [
            {"compartments": list(strain.compartments), "r0": strain.r0, "invasion": one.number}
            for strain, one in zip(self.strains, self.invasions, strict=True)
        ]

    @property
    def table(self) -> Table:
        names = self.names
        columns: Columns = {
            "Strain": tuple(", ".join(strain.compartments) for strain in self.strains),
            "R₀": np.array([strain.r0 for strain in self.strains]),
            "Invasion number": tuple(one.number for one in self.invasions),
            "Into": tuple(", ".join(names[k] for k in one.residents) for one in self.invasions),
        }
        return Table("strains", "Strains", columns, tuple(s.compartments for s in self.strains))

    def outcome(self) -> tuple[str, str]:
        """In a few words, and in a sentence.

        Invasion numbers tell what happens to a rare strain, so the rest is only expected.
        """
        each = margins(self.strains, self.invasions)
        winners = [name for name, margin in zip(self.names, each, strict=True) if margin > 0]
        spreading = [strain for strain in self.strains if strain.r0 > 1]
        if not spreading and not any(one.residents for one in self.invasions):
            return "", "No strain can spread from a few cases."
        if any(map(math.isnan, each)):
            return "", (
                "Who wins wasn't found: without one strain, the others weren't seen to come to "
                "rest or to follow the seasons."
            )
        if any(one.residents and not m for one, m in zip(self.invasions, each, strict=True)):
            return "no strain is fitter", "An invasion number is 1, so it doesn't decide who wins."
        if not winners:
            return "the first strain stays", (
                "No strain can invade the others' endemic state, so it depends on the start."
            )
        if len(winners) == len(spreading) == 1:
            return f"{winners[0]} alone", f"Only {winners[0]} can spread from a few cases."
        if len(winners) == 1:
            return f"{winners[0]} wins", (
                f"{winners[0]} can invade and can't be invaded, so it is expected to take over."
            )
        carried = any(strain.arises_from for strain in self.strains)
        if not carried and not any(one.residents for one in self.invasions):
            return "", f"{listed(winners)} can each spread, but none was seen to stay endemic."
        return "strains coexist", (
            f"{listed(winners)} can't keep each other out, so they are expected to coexist."
        )

    def reading(self) -> list[str]:
        """A sentence for each strain."""
        names = self.names
        sentences = []
        for name, strain, one in zip(names, self.strains, self.invasions, strict=True):
            text = f"{name} has R₀ = {beside_one(strain.r0)}"
            if one.number is not None:
                others = listed([names[k] for k in one.residents])
                text += f", and an invasion number of {beside_one(one.number)} against {others}"
            elif strain.arises_from:
                sources = listed([names[k] for k in strain.arises_from])
                text += f", and arises from {sources}, so it has no need to invade"
            elif not one.failed:
                text += "; no endemic state of the others was found for it to invade"
            sentences.append(f"{text}.")
        return sentences


def competition(
    found: Reproduction, progress: Progress, like: list[Strain] | None = None
) -> Competition | None:
    """None unless the model has competing strains. `like` gives those found at other values."""
    quietly = progress.part(0, 0)
    every = revalued(found, like, quietly) if like else strains(found, quietly)
    invasions = [invasion(found, every, k, quietly) for k in range(len(every))]
    return Competition(every, invasions) if every else None

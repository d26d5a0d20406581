"""Which compartments can be empty together at an equilibrium: no hosts, no disease, one strain.

A set of groups can stay occupied, and the rest empty, if it fills nothing outside itself and none
of it only drains. That is tested by evaluating the flows. From the least such set, the others are
found breadth first, by adding one compartment and all that it fills.
"""

from typing import NamedTuple

import numpy as np

from engine.analysis.dynamics.steady_state import TRACE, Face, SteadyStateProblem
from engine.figures.description import Array

MOST_FACES = 40
# A flow above this is more than a trace can make.
_SOME = 1e-40
# Where hosts are absent, I / N must vanish too, or they would infect the vectors.
_RARE = 1e-60
# Flows are looked at in a crowded state and a sparse one, as multiples of the population, since
# a birth rate may stop at either.
_CROWDINGS = (3.0, 1e-6)


class Faces(NamedTuple):
    listed: list[Face]
    """The smallest first, and always the fullest."""
    all_hosts: bool
    """Whether those in which some of the uninfected have died out are all among them."""
    all_strains: bool


def faces(problem: SteadyStateProblem) -> Faces:
    probe = _Probe(problem)
    whole = np.array(problem.whole.present)
    least = probe.sustained(np.zeros_like(whole))
    healthy = probe.without_infection(whole)
    lasting = problem.keeps(problem.hosts) | (problem.hosts @ least > 0)
    # Groups that cannot die out would only make countless faces that hold nothing.
    settled = bool(problem.field.lowered.equations.members) and lasting.all()
    found, complete = probe.grown_from(healthy if settled else least)
    all_hosts = True
    if not complete and not settled and (healthy != least).any():
        all_hosts = bool(lasting.all())
        found, complete = probe.grown_from(healthy)
    unique = {p.tobytes(): p for p in (least, *found, probe.sustained(whole))}
    every = np.array(sorted(unique.values(), key=np.count_nonzero))
    listed = [
        Face(tuple(present.tolist()), _strains(problem, probe, present, every)) for present in every
    ]
    return Faces(listed, all_hosts, complete)


def face_of(problem: SteadyStateProblem, occupied: Array) -> Face:
    """The face of a state whose `occupied` groups are known, whether or not it is listed."""
    present = (occupied | problem.signed) & problem.whole.present
    infected = np.flatnonzero(present & problem.infected).tolist()
    return Face(tuple(present.tolist()), (tuple(infected),) if infected else ())


def _strains(
    problem: SteadyStateProblem, probe: "_Probe", present: Array, every: Array
) -> tuple[tuple[int, ...], ...]:
    """The infected groups that no smaller face with the same hosts tells apart."""
    hosts = probe.without_infection(present) & present
    smaller = every[(every <= present).all(axis=1) & (every >= hosts).all(axis=1)]
    strains: dict[bytes, list[int]] = {}
    for group in np.flatnonzero(problem.infected & present).tolist():
        strains.setdefault(smaller[:, group].tobytes(), []).append(group)
    return tuple(map(tuple, strains.values()))


class _Probe:
    """Fills some groups and sees what flows. Sets of groups are masks [group]."""

    def __init__(self, problem: SteadyStateProblem) -> None:
        self._problem = problem
        equations = problem.field.lowered.equations
        # Uneven, so that no two flows chance to cancel.
        self._shares = np.random.default_rng(0).uniform(0.5, 1.5, problem.field.size)
        self._is_line = np.arange(len(problem.groups)) >= problem.compartments
        self._traces = np.where(problem.infected | self._is_line, _RARE * TRACE, TRACE)
        self._always = problem.signed & problem.whole.present
        targets = np.array([flow.target or "" for flow in equations.flows], str)
        self._into = np.zeros((len(problem.groups), len(targets)))
        self._into[: problem.compartments] = (
            np.array(list(equations.compartments))[:, None] == targets
        )
        self._seen: dict[bytes, tuple[Array, Array]] = {}

    def _flows(self, present: Array) -> tuple[Array, Array]:
        """Which groups change, and which have an inflow."""
        if present.tobytes() not in self._seen:
            problem = self._problem
            changing = np.zeros(problem.field.size, bool)
            flowing = np.zeros(self._into.shape[1], bool)
            for crowding in _CROWDINGS:
                sizes = np.where(present, crowding * problem.population, self._traces)
                y = problem.spread(sizes) * self._shares
                outputs = problem.field.outputs(y)
                changing |= np.abs(outputs["derivatives"]) > _SOME
                flowing |= np.abs(outputs["fluxes"]) > _SOME
            self._seen[present.tobytes()] = problem.groups @ changing > 0, self._into @ flowing > 0
        return self._seen[present.tobytes()]

    def grown_from(self, least: Array) -> tuple[list[Array], bool]:
        """The sets that hold this one, and whether those are all."""
        problem = self._problem
        found = [least]
        # The list grows as it is read.
        for present in found:
            fills: dict[int, Array] = {}
            empty = problem.whole.present & ~present
            for added in np.flatnonzero(empty[: problem.compartments]).tolist():
                fills[added] = self._filled(present | (np.arange(len(present)) == added), fills)
                grown = self._undrained(fills[added])
                if not any((grown == old).all() for old in found):
                    if len(found) == MOST_FACES:
                        return found, False
                    found.append(grown)
        return found, True

    def sustained(self, present: Array) -> Array:
        """With all that these fill, and then without all that only drain."""
        return self._undrained(self._filled(present | self._always, {}))

    def without_infection(self, present: Array) -> Array:
        """What the uninfected among these sustain. A delay line may hold past infection."""
        return self.sustained(present & ~self._problem.infected & ~self._is_line)

    def _filled(self, present: Array, fills: dict[int, Array]) -> Array:
        """`fills` holds what some groups are known to fill, which saves walking a long chain."""
        while (new := self._flows(present)[0] & ~present).any():
            present = present | new
            for group in np.flatnonzero(new).tolist():
                present = present | fills.get(group, False)
        return present

    def _undrained(self, present: Array) -> Array:
        while True:
            changing, fed = self._flows(present)
            kept = present & (fed | ~changing)
            # A delay line has no flow into it. It is fed if it changes when it is empty.
            for line in range(self._problem.compartments, len(present)):
                kept[line] = self._flows(present & (np.arange(len(present)) != line))[0][line]
            kept |= self._always
            if (kept >= present).all():
                return present
            present = present & kept

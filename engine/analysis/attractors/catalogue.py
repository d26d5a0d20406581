"""The attractors found so far, and which of them a stretch of a run has come to, if any.

A run only ever suggests. An equilibrium or a cycle is listed when Newton's method has closed it
and its roots or multipliers show that it attracts. Chaos and tori rest on the Lyapunov exponent.
"""

import numpy as np

from engine.analysis.attractors.attractor import Attractor, of_cycle, of_equilibrium
from engine.analysis.attractors.irregular import irregular_attractor, is_alike
from engine.analysis.attractors.recurrence import (
    DIED_OUT,
    MOST_TURNS,
    Stretch,
    coordinates,
    people_at,
)
from engine.analysis.dynamics.steady_state import Face, SteadyStateProblem
from engine.analysis.equilibria.eigenvalues import neutral_directions, roots_at, rounding
from engine.analysis.equilibria.equilibrium import Equilibrium, refined
from engine.analysis.equilibria.faces import face_of
from engine.analysis.equilibria.steady_states import Equilibria
from engine.analysis.periodic.cycle import Cycle, closed
from engine.analysis.periodic.poincare_map import flow_of
from engine.figures.description import Array
from engine.lowering.equations import Lowered
from engine.progress import Progress

# A run has reached an equilibrium within this relative distance, and within this part of the way
# to the nearest other. A compartment that is empty there is measured against this share.
_NEAR = 2e-3
_NEAR_ON_A_MESH = 0.05
_PART_OF_THE_WAY = 0.05
_EMPTY = 1e-3
# In coordinates: returns this close suggest a cycle, and a run this close to a cycle is on it.
_RECURRENT = 0.03
_FEW_TURNS = 4
_ON_CYCLE = 0.05
_SAME_CYCLE = 1e-3
# An unforced stretch whose swing changes by more than this part is still spiralling.
_SPIRALLING = 0.1
# Newton's method is tried from this many of a stretch's closest returns, and so many in all.
_CLOSE_RETURNS = 2
_GUESSES = 12


class Catalogue:
    def __init__(
        self,
        lowered: Lowered,
        problem: SteadyStateProblem,
        period: float | None,
        searched: Equilibria,
        at_rest: bool,
        progress: Progress,
    ) -> None:
        """`at_rest` says that the equilibria are the model's own, and not those of its average."""
        self._lowered = lowered
        self._problem = problem
        self._period = period
        self._search = searched.search
        self._at_rest = at_rest
        self._progress = progress
        self.equilibria = list(searched.found)
        own = (e for e in searched.found if at_rest and e.stable and not e.continuum)
        self.attractors = [of_equilibrium(e) for e in own]
        self.unstable_cycles: list[Cycle] = []
        self._guesses_left = _GUESSES

    def recognised(self, stretch: Stretch, start: Array) -> int | None:
        """The number of the attractor that a run from `start` has come to, which may be new."""
        if stretch.hosts_die_out:
            return self._extinction(stretch, start)
        if stretch.still and self._at_rest:
            self._look_for_equilibrium(stretch)
        if (number := self._at_equilibrium(stretch, start)) is not None:
            return number
        if stretch.still and (number := self._on_continuum(stretch, start)) is not None:
            return number
        if (number := self._on_cycle(stretch)) is None and not (stretch.still and self._at_rest):
            self._look_for_cycle(stretch)
            number = self._on_cycle(stretch)
        return number

    def _listed(self, attractor: Attractor) -> int:
        self.attractors.append(attractor)
        return len(self.attractors) - 1

    def _face(self, stretch: Stretch) -> Face:
        face = face_of(self._problem, ~stretch.dying)
        return next((f for f in self._search.faces if f.present == face.present), face)

    def _extinction(self, stretch: Stretch, start: Array) -> int | None:
        for number, known in enumerate(self.attractors):
            if known.kind == "extinction":
                return number
        empty = (e for e in self.equilibria if e.extinct and not e.by_proportions)
        if self._at_rest and any(not e.marginal for e in empty):
            # The roots show that a few hosts multiply, so this is only a trough.
            return None
        # Vectors that emerge at a fixed rate outlast their hosts.
        left = stretch.last * ~(self._problem.people @ self._problem.groups > 0)
        return self._listed(
            Attractor("extinction", False, self._problem, np.zeros(1), left[None], start)
        )

    def _gap(self, totals: Array, e: Equilibrium) -> float:
        """The largest relative distance of a group from its size at the equilibrium."""
        problem = self._problem
        there = e.problem.groups @ e.y
        whole = np.abs(there[~problem.signed]).sum() or problem.population
        sizes = np.where(there == 0, _EMPTY * whole, there)
        sizes = np.where(problem.signed, np.abs(there) + 0.1 * problem.population, sizes)
        return float(np.abs((totals - there) / sizes)[: problem.compartments].max())

    def _at_equilibrium(self, stretch: Stretch, start: Array) -> int | None:
        groups = self._problem.groups
        for e in self.equilibria if self._at_rest else ():
            others = (o.problem.groups @ o.y for o in self.equilibria if o is not e)
            way = min((self._gap(other, e) for other in others), default=np.inf)
            # A run may have a coarser mesh, whose rest state is not a second equilibrium.
            coarser = stretch.still and e.field.size != self._problem.field.size
            near = min(_NEAR_ON_A_MESH if coarser else _NEAR, _PART_OF_THE_WAY * way)
            if e.continuum or self._gap(groups @ stretch.states[-1], e) > near:
                continue
            if e.stable or self._attracts_in_spite_of_its_roots(e, stretch, start, near):
                known = (k for k, a in enumerate(self.attractors) if a.equilibrium is e)
                number = next(known, None)
                if number is None:
                    number = self._listed(of_equilibrium(e)._replace(lyapunov=None, origin=start))
                return number
        return None

    def _attracts_in_spite_of_its_roots(
        self, e: Equilibrium, stretch: Stretch, start: Array, near: float
    ) -> bool:
        """The roots say nothing if they have no real part, or if I / N is 0 / 0 there."""
        problem = self._problem
        if e.marginal:
            gaps = [self._gap(problem.groups @ y, e) for y in (start, stretch.states[0])]
            return gaps[0] > 10 * near and gaps[1] < near
        hosts = problem.hosts @ problem.groups @ np.abs(stretch.states).max(axis=0)
        extinct = e.problem.hosts @ e.problem.groups @ np.abs(e.y) == 0
        return bool(extinct.any() and hosts[extinct].max() < DIED_OUT * problem.population)

    def _look_for_equilibrium(self, stretch: Stretch) -> None:
        """A run can come to rest where the search did not look."""
        search = self._search
        face = self._face(stretch)
        guess = search.problem.adopted(stretch.last, self._problem, face)
        y = search.problem.solve(guess, face) if guess.any() else None
        if y is None:
            return
        # Newton's method leaves a trace in a compartment that the run had not yet emptied.
        totals = search.problem.groups @ np.abs(y)
        occupied = (totals > 1e-12 * totals.sum()) | search.problem.signed
        if search.add(y * (occupied @ search.problem.groups), face):
            e = refined(self._lowered, search, search.found[-1], self._progress)
            self.equilibria.append(e)
            if e.stable and not e.continuum:
                self._listed(of_equilibrium(e))

    def _on_continuum(self, stretch: Stretch, start: Array) -> int | None:
        problem = self._problem
        y = stretch.last
        endemic = bool(self._face(stretch).strains)
        if not any(e.continuum and (e.kind == "endemic") == endemic for e in self.equilibria):
            return None
        if self._at_rest:
            neutral = neutral_directions(problem, y) if not endemic else 1
            roots = roots_at(problem, y, neutral)
            if not (neutral and np.all(roots.real < rounding(roots))):
                return None
        for number, known in enumerate(self.attractors):
            if known.continuum and known.endemic == endemic:
                states = np.vstack([known.states, y])
                self.attractors[number] = known._replace(times=np.zeros(len(states)), states=states)
                return number
        found = Attractor("equilibrium", endemic, problem, np.zeros(1), y[None], start)
        return self._listed(found._replace(continuum=True))

    def _distances(self, states: Array, known: Attractor) -> Array:
        """From each of the `states` to a cycle: under forcing, to its states at the same phase."""
        assert known.cycle is not None
        problem = self._problem
        on_it = known.states
        if self._period is not None:
            phases = np.arange(round(known.cycle.period / self._period)) * self._period
            on_it = on_it[np.abs(known.times - phases[:, None]).argmin(axis=1)]
        people = people_at(problem, known.cycle.y)
        there = coordinates(problem, on_it, people)
        gaps = np.abs(coordinates(problem, states, people)[:, None] - there)
        # What is absent from the cycle has only to be few.
        absent = problem.infected & ~np.array(known.cycle.face.present)
        gaps[..., absent] = (np.abs(states) @ problem.groups[absent].T / (1e-5 * people))[:, None]
        unit = 1 if self._period is not None else min(np.ptp(there, axis=0).max(), 1)
        return np.asarray(gaps.max(axis=2).min(axis=1) / unit)

    def _on_cycle(self, stretch: Stretch) -> int | None:
        for number, known in enumerate(self.attractors):
            if (
                known.cycle
                and np.median(self._distances(stretch.states[-21::3], known)) < _ON_CYCLE
            ):
                return number
        return None

    def _look_for_cycle(self, stretch: Stretch) -> None:
        forced = self._period is not None
        if not forced and stretch.change_in_swing() > _SPIRALLING:
            return
        times, _, states = stretch.returns
        # A long orbit is costly to close, and chaos has many that it nearly follows.
        repeats = stretch.repeats(_RECURRENT, _FEW_TURNS) or stretch.repeats(
            _RECURRENT / 5, MOST_TURNS
        )
        # Just past a period doubling, the shortest is the unstable cycle between the two turns.
        for turns in [k for k in repeats if k in (repeats[0], 2 * repeats[0], 4 * repeats[0])]:
            period = turns * self._period if self._period else times[-1] - times[-1 - turns]
            cycle = closed(
                self._problem, self._face(stretch), states[-1], period, forced, self._progress
            )
            if cycle is None:
                return
            self.add_cycle(cycle, turns)
            if cycle.stable or not (cycle.multipliers[0].imag == 0 > cycle.multipliers[0].real):
                return

    def look_for_harmonic(self, stretch: Stretch) -> None:
        """An irregular forced run passes close to the unstable cycles that lie in it."""
        cycles = (*self.unstable_cycles, *(a.cycle for a in self.attractors if a.cycle))
        if not self._period or any(c.endemic and c.period < 1.5 * self._period for c in cycles):
            return
        gaps = np.abs(np.diff(stretch.coordinates, axis=0)).max(axis=1)
        for k in np.argsort(gaps)[: min(_CLOSE_RETURNS, self._guesses_left)]:
            self._guesses_left -= 1
            y = stretch.states[k]
            if cycle := closed(
                self._problem, self._face(stretch), y, self._period, True, self._progress
            ):
                self.add_cycle(cycle, 1)
                return

    def add_cycle(self, cycle: Cycle, turns: int) -> None:
        cycle, turns = self._shortest(cycle, turns)
        if not cycle.stable:
            self.unstable_cycles.append(cycle)
            return
        found = of_cycle(cycle, turns, self._progress)
        if found.kind == "equilibrium" and self._at_rest:
            return
        # Without forcing, the distance to a sampled curve is no less than its spacing.
        same = _SAME_CYCLE if cycle.forced else _ON_CYCLE
        for known in self.attractors:
            if known.cycle and self._distances(cycle.y[None], known)[0] < same:
                return
        self._listed(found)

    def _shortest(self, cycle: Cycle, turns: int) -> tuple[Cycle, int]:
        """Newton's method for several turns may close a cycle that goes round several times."""
        problem = cycle.problem
        people = people_at(problem, cycle.y)
        for fewer in (k for k in range(1, turns) if turns % k == 0):
            period = cycle.period * fewer / turns
            later = flow_of(problem.field, self._progress).at(cycle.y, [period])[0]
            gap = np.ptp(coordinates(problem, np.array([cycle.y, later]), people), axis=0).max()
            if gap < 0.1 * _SAME_CYCLE:
                shorter = closed(problem, cycle.face, cycle.y, period, cycle.forced, self._progress)
                return (shorter, fewer) if shorter else (cycle, turns)
        return cycle, turns

    def like_irregular(self, stretch: Stretch) -> int | None:
        """The number of the chaos or the torus that a stretch cannot be told from."""
        return next(
            (k for k, known in enumerate(self.attractors) if is_alike(stretch, known)), None
        )

    def irregular(self, stretch: Stretch) -> int | None:
        """For a stretch that never repeats: the number of its chaos or torus, if it is on one."""
        found = irregular_attractor(stretch, self._face(stretch), self._period, self._progress)
        if found is None:
            return None
        attractor, later = found
        number = self.like_irregular(later)
        return self._listed(attractor) if number is None else number

"""The late stretch of a run: what dies away in it, and whether and when it comes round again.

A return is the state once a period under forcing. Without forcing it is the state on a Poincaré
section: where the coordinate that swings most rises through its mean.
"""

import functools

import numpy as np

from engine.analysis.dynamics.steady_state import SteadyStateProblem
from engine.figures.description import Array

MOST_TURNS = 32
"""The longest cycle that is sought, in returns."""
# A group is dying away if it is below this share of the people, and falling or at next to nothing.
_FEW = 1e-9
_NOTHING = 1e-70
# The uninfected count on a linear scale below this share of the people.
_FLOOR = 1e-2
# Below this share, each further factor counts for less, so that troughs don't swamp all else.
_TROUGH = 1e-7
# So many returns in a row must repeat, as chaos comes back now and then by chance.
_IN_A_ROW = 4
_STILL = 1e-4
DIED_OUT = 1e-40
"""Hosts that stay below this share of the population have died out, whatever the roots say."""
# So have those who fall steadily to this share, unless some class is gaining by this part on all.
_DYING_OUT = 1e-20
_GAINING = 1e-3


def people_at(problem: SteadyStateProblem, states: Array) -> float:
    """What sizes are shares of. Where no hosts are written, all the states may fall to zero."""
    mean = float((np.abs(states) @ problem.live).mean())
    return mean + problem.population * bool(problem.any_signed or not len(problem.hosts))


def coordinates(problem: SteadyStateProblem, states: Array, people: float) -> Array:
    """[..., group]: logarithms of the totals, in which distances between states are measured."""
    shares = states @ problem.groups.T / people
    depth = np.log(np.maximum(np.abs(shares), 1e-300) / _TROUGH)
    logarithms = np.where(depth < 0, 3 * np.arcsinh(depth / 3), depth)
    return np.where(problem.infected, logarithms, np.arcsinh(shares / _FLOOR))


class Stretch:
    """The `states` [time, state] at even `times`, which under forcing are a period apart."""

    def __init__(
        self, problem: SteadyStateProblem, times: Array, states: Array, forced: bool
    ) -> None:
        self.problem = problem
        self.times = times
        self.states = states
        self.forced = forced
        totals = np.abs(states) @ problem.groups.T
        self.people = people_at(problem, states)
        quarter = len(totals) // 4
        early = np.median(totals[:quarter], axis=0)
        late = totals[-quarter:].max(axis=0)
        falling = (late < _FEW * self.people) & (late < early)
        self.dying = (falling | (late <= _NOTHING * self.people)) & ~problem.signed
        """[group]"""
        self.coordinates = coordinates(problem, states, self.people) * ~self.dying
        self.swing = float(np.ptp(self.coordinates, axis=0).max())

    @property
    def still(self) -> bool:
        return self.swing < _STILL

    @property
    def hosts_die_out(self) -> bool:
        """Seen early, since a force of infection such as β W / N in the end stops the solver."""
        problem = self.problem
        classes = (np.abs(self.states) @ problem.groups.T)[:, problem.people]
        if not classes.size:
            return False
        hosts = classes.sum(axis=1) / problem.population
        if hosts.max() < DIED_OUT:
            return True
        if not (0 < hosts[-1] < _DYING_OUT and np.all(np.diff(hosts) < 0)):
            return False
        # A few susceptible who gain on the rest would bring the population back.
        middle, end = (classes[k] / hosts[k] for k in (len(hosts) // 2, -1))
        return bool(np.all(end <= (1 + _GAINING) * middle))

    @property
    def last(self) -> Array:
        """The last state, without what is dying away."""
        return np.asarray(self.states[-1] * (~self.dying @ self.problem.groups))

    @functools.cached_property
    def returns(self) -> tuple[Array, Array, Array]:
        """Their times [return], coordinates [return, group] and nearest states [return, state]."""
        if self.forced:
            return self.times, self.coordinates, self.states
        signal = self.coordinates[:, np.ptp(self.coordinates, axis=0).argmax()]
        signal = signal - signal.mean()
        before = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
        part = signal[before] / (signal[before] - signal[before + 1])
        times = self.times[before] + part * (self.times[1] - self.times[0])
        steps = self.coordinates[before + 1] - self.coordinates[before]
        return times, self.coordinates[before] + part[:, None] * steps, self.states[before]

    def repeats(self, tolerance: float, most: int) -> list[int]:
        """The numbers of returns, up to `most`, after which the last few come round again."""
        points = self.returns[1]
        allowed = tolerance * (1 if self.forced else min(self.swing, 3))
        return [
            k
            for k in range(1, min(most, len(points) - _IN_A_ROW) + 1)
            if np.abs(points[-_IN_A_ROW:] - points[-_IN_A_ROW - k : -k]).max() < allowed
        ]

    def change_in_swing(self) -> float:
        """From its first third to its last, as a part of the whole swing."""
        third = len(self.coordinates) // 3
        early, late = (
            np.ptp(part, axis=0) for part in (self.coordinates[:third], self.coordinates[-third:])
        )
        return float(np.abs(late - early).max() / self.swing) if self.swing else 0.0

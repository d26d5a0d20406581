"""A plausible model solved with NumPy and SciPy alone: nothing here imports the engine."""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.integrate import odeint
from scipy.optimize import brentq

from tests.agreement.delays import course_by_steps
from tests.agreement.equations import COEFFICIENTS, COEFFICIENTS_FOR_ROOTS, LINE, Equations
from tests.agreement.plausible import INTERVENTION_TIME
from tests.agreement.run import Lost, Run

# Below this share of the population a compartment counts as empty.
EMPTY = 1e-12
STRETCH = 4000.0
MOST_STRETCHES = 6


class End(NamedTuple):
    """`kind` is rest, cycle, extinction or unsettled. `low` and `high` span the last stretch."""

    kind: str
    low: np.ndarray
    high: np.ndarray


class Peer:
    """It takes and gives the compartments' totals, with stages and ages spread as at rest."""

    def __init__(self, model, coefficients=COEFFICIENTS):
        self.model = model
        self.names = list(model.initial)
        self.infected = np.isin(self.names, model.infected)
        self.hosts = np.isin(self.names, model.hosts)
        self.period = model.pulse.every if model.pulse else model.period
        self._equations = equations = Equations(model, coefficients)
        self._all = equations.function(equations.flows)
        self._infections = equations.function(flow for flow in model.flows if flow.infection)
        self._competing = equations.competing_rates()
        self._infected = np.isin(equations.owners, [*model.infected, LINE])

    @property
    def beta(self):
        return self.model.parameters["beta"]

    def vector(self, sizes):
        return np.array([sizes[name] for name in self.names], float)

    def states(self, totals, beta=None):
        owners = self._equations.owners
        y = np.zeros(len(owners))
        y[: len(totals)] = totals
        if self.model.lagged:
            line = self._equations.memories[LINE].shape(0)
            y[owners == LINE] = line * y[self.names.index("I")] * self.model.parameters["delay"]
        rates = self._competing(y, 0.0, self.beta if beta is None else beta)
        for (name, memory), rate in zip(self._equations.memories.items(), rates, strict=True):
            y[owners == name] = y[owners == name][0] * memory.shape(rate)
        return y

    def is_at_rest(self, totals, beta=None):
        beta = self.beta if beta is None else beta
        finer = self._finer
        y = finer.states(totals, beta)
        turnover = np.abs(finer._jacobian(y, beta)) @ np.abs(y)
        allowed = 1e-5 * turnover + 1e-12 * y.max()
        return np.all(np.abs(finer._all(y, 0.0, beta)) <= allowed)

    def _jacobian(self, y, beta=None, t=0.0, function=None):
        """By the complex step, which is exact to rounding."""
        step = 1e-30 * self.model.size
        nudged = y[:, None] + 1j * step * np.eye(len(y))
        values = (function or self._all)(nudged, t, self.beta if beta is None else beta)
        return np.array(values).imag / step

    @functools.cached_property
    def _finer(self):
        return Peer(self.model, COEFFICIENTS_FOR_ROOTS) if self.model.delayed else self

    def roots(self, y, beta=None):
        """Rightmost first, without the zero of a conserved total."""
        roots = np.linalg.eigvals(self._finer._jacobian(self._finer.states(y, beta), beta))
        if self.model.conserved:
            roots = np.delete(roots, np.abs(roots).argmin())
        return roots[np.argsort(-roots.real)]

    @functools.cached_property
    def disease_free(self):
        y = np.where(self.infected, 0.0, self.vector(self.model.initial))
        y[0] += self.model.size - y[self.hosts].sum()
        return self._without_infection(self.states(y, 0.0), 3e4)[: len(y)]

    def _healthy(self, y, t):
        return np.where(self._infected, 0.0, self._all(y, t, 0.0))

    def _without_infection(self, y, duration):
        tolerance = 1e-13 * self.model.size
        return odeint(self._healthy, y, [0, duration], rtol=1e-12, atol=tolerance, mxstep=10**5)[-1]

    @functools.cached_property
    def _after_a_pulse(self):
        """On the cycle without infection."""

        def later(y):
            return self.model.pulsed(self._without_infection(y, self.period))

        y = self.disease_free
        while not np.allclose(y, y := later(y), 1e-8, 0):
            pass
        return y

    def _blocks(self, beta, t=0.0, y=None):
        """F and V."""
        y = self.states(self.disease_free) if y is None else y
        block = np.ix_(self._infected, self._infected)
        new = self._jacobian(y, beta, t, self._infections)[block]
        return new, new - self._jacobian(y, beta, t)[block]

    def r0(self, beta=None):
        """With seasons, that of the mean rates."""
        new, moves = self._blocks(beta, (self.model.period or 0) / 4)
        return np.abs(np.linalg.eigvals(new @ np.linalg.inv(moves))).max()

    def growth_rate(self):
        new, moves = self._finer._blocks(None, y=self._finer.states(self.disease_free))
        return np.linalg.eigvals(new - moves).real.max()

    def beta_for(self, r0):
        """None if the second strain alone has a greater R0."""
        if self.r0(0.0) >= r0:
            return None
        return brentq(lambda beta: self.r0(beta) - r0, 0.0, 1e6, rtol=1e-12, xtol=1e-14)

    def growth_in_a_period(self, divisor):
        """The spectral radius of the monodromy matrix of F(t) / divisor − V (Wang and Zhao)."""
        if self.model.pulse:
            return self._growth_between_pulses(divisor)
        period = self.model.period
        peak, moves = self._blocks(None)
        mean, _ = self._blocks(None, period / 4)

        def slope(flat, t):
            new = mean + (peak - mean) * math.cos(2 * math.pi * t / period)
            return ((new / divisor - moves) @ flat.reshape(moves.shape)).ravel()

        start = np.eye(len(moves)).ravel()
        end = odeint(slope, start, [0, period], rtol=1e-10, atol=1e-30, mxstep=10**5, h0=1e-9)[-1]
        return np.abs(np.linalg.eigvals(end.reshape(moves.shape))).max()

    def _growth_between_pulses(self, divisor):
        count = self.infected.sum()
        size = len(self.names)

        def slope(both, t):
            new, moves = self._blocks(None, t, both[:size])
            change = (new / divisor - moves) @ both[size:].reshape(count, count)
            return np.append(self._healthy(both[:size], t), change)

        start = np.append(self._after_a_pulse, np.eye(count))
        end = odeint(slope, start, [0, self.period], rtol=1e-8, atol=1e-30, mxstep=10**5, h0=1e-9)
        return np.abs(np.linalg.eigvals(end[-1, size:].reshape(count, count))).max()

    def starts(self, count):
        """Inside the feasible region, with few and with many infected in turn."""
        random = np.random.default_rng(self.model.seed)
        for k in range(count):
            share = 10 ** random.uniform(-5, -2) if k % 2 else random.uniform(0.1, 0.9)
            shares = np.where(self.infected, share, 1) * random.uniform(0.2, 1, len(self.names))
            y = (self.disease_free * (1 - share) + share * self.model.size) * shares
            y[self.hosts] *= self.model.size / y[self.hosts].sum()
            yield y

    def _run(self, y):
        return Run(self.model, self._equations, self._all, y)

    def end(self, start):
        """Followed until two stretches agree."""
        # Compartments that start empty stay so, as far as the trickle lets them.
        run = self._run(self.states(np.maximum(start, 1e-30 * self.model.size)))
        length = (
            12 * self.period * math.ceil(STRETCH / 12 / self.period) if self.period else STRETCH
        )
        floor = EMPTY * self.model.size
        before = None
        for _ in range(MOST_STRETCHES):
            try:
                path = run.onward(length)
            except Lost:
                break
            y = path[len(path) // 2 :]
            low, high = y.min(axis=0), y.max(axis=0)
            if high[self.hosts].sum() < floor:
                return End("extinction", low, high)
            # A strain in a trough between outbreaks is empty too, but on its way up.
            returning = (high < floor) & (y[-1] > 1.001 * y[0]) & (y[0] > 0)
            if np.all(high - low <= 1e-5 * high + floor) and not returning.any():
                return End("rest", y[-1], y[-1])
            swing = high - low
            if before is not None and np.all(
                np.abs(swing - before) <= 2e-3 * swing + 1e-5 * high + floor
            ):
                drift = np.abs(y[: len(y) // 2].max(axis=0) - y[len(y) // 2 :].max(axis=0))
                if np.all(drift <= 0.02 * swing + 1e-5 * high + floor) and not returning.any():
                    return End("cycle", low, high)
            before = swing
        return End("unsettled", start, start)

    def course(self, step, count):
        """[time, compartment] from the model's own start, whose events fall on a step.

        Raises Lost.
        """
        model = self.model
        if model.delayed:
            return course_by_steps(model, self._equations, step * np.arange(count + 1))
        y = self.states(np.maximum(self.vector(model.initial), 1e-14 * model.size))
        for name in model.stays:
            # Everyone starts in the first stage.
            y[np.flatnonzero(self._equations.owners == name)[1:]] = 0
        run = self._run(y)
        path = [y]
        for t in range(step, step * count + 1, step):
            run.smoothly(step, 1)
            if model.pulse and t % model.pulse.every == 0:
                run.y = model.pulsed(run.y)
            if model.intervention and t == INTERVENTION_TIME:
                run.beta *= model.intervention
            path.append(run.y)
        return np.array(path)[:, : len(self.names)]

    def lasts(self, end):
        """Vectors may stay infected while their hosts die out, and that doesn't count."""
        return end.kind != "extinction" and end.high[self.infected].max() > EMPTY * self.model.size

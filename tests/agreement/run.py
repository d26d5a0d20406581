"""A run by SciPy in logarithms, so that no trough is too deep.

A compartment's further states are followed as parts of its total. One that is uninfected and has a
fixed stay is followed as it is, since the approximant may take it just below zero.
"""

import math
import warnings

import numpy as np
from scipy.integrate import odeint

# A trickle into every compartment, as a share of the population, keeps logarithms finite.
TRICKLE = 1e-90
MOST_EVALUATIONS = 100_000
SAMPLES = 1200
SAMPLES_A_PERIOD = 200
_USUAL = {"rtol": 1e-9, "atol": 1e-8}
# An approximant has roots near the imaginary axis, where LSODA's higher orders are unstable.
_FOR_DELAYS = {"rtol": 1e-6, "atol": 1e-6, "mxords": 2}


class Lost(Exception):
    """The solver could not go on, or has spent its work."""


class Run:
    def __init__(self, model, equations, function, y):
        self.y = y
        self.beta = model.parameters["beta"]
        self._model = model
        self._function = function
        self._t = 0.0
        self._hosts = np.isin(list(model.initial), model.hosts)
        self._evaluations = 0
        self._method = _FOR_DELAYS if model.delayed else _USUAL
        owners = equations.owners.tolist()
        plain = {n for n, stay in model.stays.items() if stay.kind == "fixed"} - {*model.infected}
        self._logs = [k for k, n in enumerate(owners) if owners.index(n) == k and n not in plain]
        self._parts = [
            (k, owners.index(n))
            for k, n in enumerate(owners)
            if owners.index(n) < k
            if n not in plain
        ]
        self._plain = [k for k, name in enumerate(owners) if name in plain]

    def _coordinates(self, y):
        z = y / self._model.size
        z[self._logs] = np.log(np.maximum(y[self._logs], 1e-260))
        for k, total in self._parts:
            z[k] = y[k] / y[total]
        return z

    def _states(self, z, exp):
        """From the coordinates `z`, in place."""
        for k in self._logs:
            z[k] = exp(z[k])
        for k, total in self._parts:
            z[k] *= z[total]
        for k in self._plain:
            z[k] *= self._model.size
        return z

    def _slope(self, z, t):
        self._evaluations += 1
        if self._evaluations > MOST_EVALUATIONS:
            raise Lost
        y = self._states(z.tolist(), lambda x: math.exp(min(max(x, -600.0), 60.0)))
        slope = self._function(y, t, self.beta)
        trickle = TRICKLE * self._model.size
        for k in self._logs:
            slope[k] = (slope[k] + trickle) / y[k]
        for k, total in self._parts:
            slope[k] = (slope[k] - y[k] * slope[total]) / y[total]
        for k in self._plain:
            slope[k] /= self._model.size
        return slope

    def smoothly(self, length, samples):
        """[time, compartment] at even times, both ends included. Raises Lost."""
        times = self._t + np.linspace(0, length, samples + 1)
        z = self._coordinates(self.y)
        with warnings.catch_warnings(action="ignore"):
            path, report = odeint(
                self._slope, z, times, mxstep=10**4, full_output=True, **self._method
            )
        if "successful" not in report["message"] or not np.isfinite(path).all():
            raise Lost
        path = self._states(path.T, np.exp).T
        self.y = path[-1]
        self._t = times[-1]
        return path[:, : len(self._model.initial)]

    def onward(self, length):
        """As `smoothly`, through any pulses. The length is then a whole number of them."""
        pulse = self._model.pulse
        if self._model.delayed and self._model.conserved:
            # At their tolerance, logarithms let the total drift while the run is far from rest.
            first = self.smoothly(length / 2, SAMPLES // 2)
            self.y = self.y * self._model.size / first[-1, self._hosts].sum()
            return np.vstack([first, self.smoothly(length / 2, SAMPLES // 2)[1:]])
        if not pulse:
            seasons = round(length / (self._model.period or math.inf))
            return self.smoothly(length, max(SAMPLES, SAMPLES_A_PERIOD * seasons))
        paths = []
        for _ in range(round(length / pulse.every)):
            paths.append(self.smoothly(pulse.every, SAMPLES_A_PERIOD))
            self.y = self._model.pulsed(self.y)
        return np.vstack(paths)

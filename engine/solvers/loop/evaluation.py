"""Calling the model's compiled functions, with the past that they need; and the error norm.

A step's error e is measured in the maximum norm, max_i |e_i| / scale_i, where

    scale_i = atol_i + rtol * (max(|y_i|, |y_new_i|) + GROUP_SHARE * size of i's group)
"""

import ctypes
import math
from typing import Any

from engine.solvers.loop.workspace import (
    DEGREE,
    DELAYS,
    DERIVATIVES,
    FIRST_MODE,
    NOW,
    Workspace,
)
from engine.solvers.native import PLAYER, SIGNATURE

INLINED = (
    "all_finite",
    "copy",
    "derive",
    "evaluate",
    "horner",
    "interpolate",
    "scaled_size",
    "set_scale",
)

TROUGH_FLOOR = 1e-200
"""The atol of the infected. Deep in a trough, I = 1e-60 still decides when the next wave comes."""
EXTINCT = 1e-185
"""Infection that sinks this low is ended, before the floor lets its sign wander."""
GROUP_SHARE = 1e-3
"""A state under this share of its group, such as a nearly empty stage, needs fewer digits."""
MOST_TROUGH_STEPS = 100_000
"""In any one trough, counting only those so short that the run would hardly end at their pace."""
_SHORT_STEP = 1e-6
"""As a fraction of the run."""
_SHORTEST_TROUGH_STEP = 1e-9
"""As a fraction of the run. Past either limit, atol applies again: relative control can't start
from nothing, nor go below the rounding in a user's formula."""


def call(address: int, y: Any, env: Any, out: Any) -> None:
    """Compiled, this is a bare indirect call. A negative address is that of a tape."""
    arrays = (y.ctypes.data, env.ctypes.data, out.ctypes.data)
    tape = -int(address)
    if tape > 0:
        PLAYER(ctypes.c_int64.from_address(tape).value)(*arrays, tape)
    else:
        SIGNATURE(int(address))(*arrays)


def copy(source: Any, target: Any) -> None:
    for i in range(len(source)):
        target[i] = source[i]


def all_finite(values: Any) -> bool:
    """Without a branch: 0 times NaN or infinity is NaN."""
    zero = 0.0
    for i in range(len(values)):
        zero += values[i] * 0.0
    return zero == 0.0


def horner(coefficients: Any, x: float) -> float:
    value = 0.0
    for power in range(DEGREE, -1, -1):
        value = value * x + coefficients[power]
    return value


def look_up_lags(w: Workspace, y: Any) -> None:
    """Put each signal's value at t - delay into `env`, from the polynomial of that step."""
    s = w.scalars[0]
    env = w.env
    cursors = w.cursors
    times = w.past_times
    if s["varying_delays"]:
        call(w.functions[DELAYS], y, env, env)
    lags = len(cursors)
    t = env[NOW]
    first_slot = FIRST_MODE + s["modes"]
    last = s["stored"] - 1 + s["provisional"]
    # At a jump in the past, take the side that the rest of this step sees.
    nudge = s["instant"] if t < s["middle"] else -s["instant"]
    for lag in range(lags if last >= 0 else 0):
        then = t - env[first_slot + lags + lag]
        side = then + nudge
        if side > times[s["stored"]]:
            s["overlapped"] = 1
        k = min(cursors[lag], last)
        while k > 0 and side < times[k]:
            k -= 1
        while k < last and side >= times[k + 1]:
            k += 1
        cursors[lag] = k
        x = max(2 * (then - times[k]) / (times[k + 1] - times[k]) - 1, -1.0)
        env[first_slot + lag] = horner(w.past[k, w.lag_signals[lag]], x)


def evaluate(w: Workspace, function: int, t: float, y: Any, out: Any) -> None:
    w.env[NOW] = t
    if len(w.cursors):
        look_up_lags(w, y)
    call(w.functions[function], y, w.env, out)


def derive(w: Workspace, t: float, y: Any, out: Any) -> None:
    """Once anything has gone wrong, keeps the first point in a step that has no derivative."""
    evaluate(w, DERIVATIVES, t, y, out)
    if w.scalars[0]["checking"]:
        catch_fault(w, t, y, out)


def catch_fault(w: Workspace, t: float, y: Any, slope: Any) -> None:
    s = w.scalars[0]
    if not s["caught"] and not all_finite(slope):
        s["caught"] = 1
        s["fault_t"] = t
        copy(y, w.fault_y)
        copy(w.env, w.fault_env)


def interpolate(w: Workspace, t: float, out: Any) -> None:
    """The dense output at `t`."""
    s = w.scalars[0]
    dense = w.dense
    x = (t - s["dense_t"]) / s["dense_h"]
    for i in range(len(out)):
        higher = dense[2, i] + x * (dense[3, i] + x * dense[4, i])
        out[i] = dense[0, i] + x * (dense[1, i] + x * higher)


def set_scale(w: Workspace, h: float) -> None:
    """The error that each state may have, from `y` and `y_new`."""
    s = w.scalars[0]
    sizes = w.group_sizes
    for group in range(len(sizes)):
        sizes[group] = 0.0
    for i in range(len(w.y)):
        w.scale[i] = max(abs(w.y[i]), abs(w.y_new[i]))
        sizes[w.groups[i]] += w.scale[i]
    sizes[0] = 0.0
    span = s["until"] - s["start"]
    relative = h > _SHORTEST_TROUGH_STEP * span and s["trough_steps"] < MOST_TROUGH_STEPS
    deep = False
    for i in range(len(w.y)):
        floor = w.atol[i]
        size = sizes[w.groups[i]]
        if relative and w.in_trough_control[w.groups[i]]:
            deep = deep or TROUGH_FLOOR < s["rtol"] * size < floor
            floor = TROUGH_FLOOR
        w.scale[i] = floor + s["rtol"] * (w.scale[i] + GROUP_SHARE * size)
    if deep:
        s["trough_steps"] += h < _SHORT_STEP * span
    elif relative:
        # The trough is over. A long run may have any number of them.
        s["trough_steps"] = min(s["trough_steps"], 0)


def scaled_size(values: Any, scale: Any) -> float:
    """The largest of the scaled values, so that many good states can't hide a bad one."""
    largest = 0.0
    finite = True
    for i in range(len(values)):
        size = abs(values[i]) / scale[i]
        largest = max(largest, size)
        finite &= size + scale[i] < math.inf
    return largest if finite else math.inf

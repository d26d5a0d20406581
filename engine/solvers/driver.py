"""Running the loop on one Program: its workspace, and pauses for progress and for more room."""

import math
import time
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from engine import limits
from engine.algebra.graph import Inputs
from engine.figures.description import Array
from engine.model.parts import RunSettings
from engine.progress import Progress
from engine.solvers import readiness
from engine.solvers.compiled import compiled
from engine.solvers.loop import workspace as loop
from engine.solvers.loop.evaluation import call
from engine.solvers.loop.step_size import FIRST_STEP, LEAST_LOG_ERROR
from engine.solvers.loop.stepping import advance
from engine.solvers.loop.workspace import Workspace
from engine.solvers.program import SMALLEST_SIZE, Program
from engine.solvers.schedule import INSTANT, Schedule, schedule

Method = Literal["automatic", "explicit", "implicit"]
TOO_MANY_STEPS = -1
_PAUSE_SECONDS = 0.02
"""Between reports of progress. Pauses change no number."""
_BRIEF_SECONDS = 0.05
"""A run that takes longer is no longer one that a slider waits for."""
_ATOL_SHARE = 1e-4
"""The default atol is rtol times this share of the smallest compartment."""
_NOISE_ATOLS = 100
"""The errors of many steps can add up to about so many times atol."""
_FIRST_PAST_STEPS = 128
_MOST_BREAKING_DEPTH = 7
"""By then a jump has moved to a derivative past the methods' order."""
_MOST_BREAKING_POINTS = 400
"""From one discontinuity."""


class Accuracy(NamedTuple):
    smallest_size: float
    """Of the compartments that aren't empty at the start."""
    strains: Mapping[str, int]
    """A number for each infected compartment, shared by those that flows join."""
    method: Method = "automatic"
    cases: tuple[str, ...] = ()
    """The compartments that a total of the infected adds."""
    tracked: int = 0
    """How many of the wanted terms to follow between the output times."""


def absolute_tolerance(run: RunSettings, smallest_size: Any) -> Any:
    return run.atol or _ATOL_SHARE * run.rtol * smallest_size


def prepared(
    program: Program,
    inputs: Inputs,
    run: RunSettings,
    times: Array,
    accuracy: Accuracy,
    state: Array | None = None,
    stops: Schedule | None = None,
) -> Workspace:
    """A workspace at the start. `state` replaces the model's initial values.

    `stops` are those of an earlier run over the same times, to save finding them again.
    """
    system = program.system
    n = len(system.owners)
    lags = len(system.lags)
    modes = len(program.modes)
    inputs = {**inputs, SMALLEST_SIZE.key[0]: [accuracy.smallest_size]}
    env = program.environment.filled(inputs)
    y = np.zeros(n)
    functions = program.tiers.addresses()
    call(functions[loop.PREPARE], y, env, y)
    if lags:
        call(functions[loop.DELAYS], y, env, y)
    if state is not None:
        y[:] = state
    instant = INSTANT * max(abs(run.start), abs(run.until))
    stops = stops or schedule(program, inputs, run.start, run.until, instant)
    atol = absolute_tolerance(run, accuracy.smallest_size)
    delays = env[loop.FIRST_MODE + modes + lags :][:lags]
    scalars = np.zeros(1, loop.SCALARS)
    values = {
        "t": run.start,
        "start": run.start,
        "until": run.until,
        "instant": instant,
        "h": FIRST_STEP * (run.until - run.start),
        "rtol": run.rtol,
        "noise": _NOISE_ATOLS * atol,
        "longest_delay": math.inf if program.varying_delays else delays.max(initial=0),
        "dense_h": 1,
        "last_log_error": LEAST_LOG_ERROR,
        "last_crossing": -math.inf,
        "modes": modes,
        "signals": len(system.signals),
        "tracked": program.tracked,
        "linear_probe": program.linear,
        "settings": len(system.settings),
        "varying_delays": program.varying_delays,
        "breaking_depth": _breaking_depth(len(set(delays.tolist()))),
        "at_stop": 1,
        "implicit": accuracy.method == "implicit",
        "may_switch": accuracy.method == "automatic",
        "jacobian_age": -1,
        "violated": -1,
    }
    for name, value in values.items():
        scalars[name] = value
    numbered = {"": 0} | {name: k for k, name in enumerate(system.totals, 1)}
    numbered |= {name: len(system.totals) + 1 + k for name, k in accuracy.strains.items()}
    groups = np.array([numbered[owner] for owner in system.owners], np.int64)
    in_trough_control = np.arange(max(numbered.values()) + 1) > len(system.totals)
    extremes = np.zeros((program.tracked + len(system.requirements), loop.SLOPE + 1))
    extremes[:, loop.PEAK] = -math.inf
    extremes[:, loop.LAST_FALL] = math.nan
    firings = loop.MOST_AT_ONCE + 2 * len(system.actions) + 64
    block = np.zeros((loop.BLOCK_ROWS, n))
    return Workspace(
        scalars=scalars,
        functions=functions,
        env=env,
        y=y,
        block=block,
        y_new=block[loop.NEW_ROW],
        trial=block[loop.TRIAL_ROW],
        spare=block[loop.SPARE_ROW],
        slopes=block[: loop.NEW_ROW],
        dense=block[loop.DENSE_ROW : loop.STEP_ROW],
        atol=np.where(groups > 0, atol, min(atol, run.rtol)),
        scale=np.ones(n),
        groups=groups,
        group_sizes=np.zeros(len(in_trough_control)),
        in_trough_control=in_trough_control & (run.atol is None),
        lag_signals=np.array([signal for signal, _ in system.lags], np.int64),
        cursors=np.zeros(lags, np.int64),
        past_times=np.full(_FIRST_PAST_STEPS + 1, run.start, float),
        past=np.zeros((_FIRST_PAST_STEPS, len(system.signals), loop.DEGREE + 1)),
        samples=np.zeros((loop.DEGREE + 2, len(system.signals) + len(extremes) + 2 * modes)),
        polynomial=np.zeros(loop.DEGREE + 1),
        extremes=extremes,
        stop_times=stops.times,
        stop_actions=stops.actions,
        stop_jumps=stops.jumps,
        breaking_times=np.zeros(8 * lags),
        breaking_levels=np.zeros(8 * lags, np.int64),
        conditional=program.conditional,
        is_event=np.array([bool(action.event) for action in system.actions], bool),
        conditions=np.zeros((3, len(program.conditional))),
        fired_times=np.empty(firings),
        fired_actions=np.empty(firings, np.int64),
        output_times=np.array(times, float),
        outputs=np.full((len(times), len(system.wanted)), math.nan),
        fault_y=np.zeros(n),
        fault_env=np.zeros_like(env),
        jacobian=np.zeros((0, 0)),
        real_lu=np.zeros((0, 0)),
        complex_lu=np.zeros((0, 0), complex),
        pivots=np.zeros((2, n), np.int64),
        increments=np.zeros((4, n)),
        complex_spare=np.zeros((2, n), complex),
    )


def _breaking_depth(delays: int) -> int:
    """Breaking points multiply and grow smoother at each level. Error control has the late ones."""
    depth = _MOST_BREAKING_DEPTH
    while depth > 1 and math.comb(depth + delays, depth) >= _MOST_BREAKING_POINTS:
        depth -= 1
    return depth


def _with_room(w: Workspace, program: Program) -> Workspace:
    s = w.scalars[0]
    n = len(w.y)

    def doubled(*names: str) -> Workspace:
        return w._replace(**{k: np.concatenate([getattr(w, k)] * 2) for k in names})

    if s["implicit"] and not len(w.jacobian):
        w.functions[:] = program.tiers.addresses(tangent=True)
        return w._replace(
            jacobian=np.zeros((n, n)),
            real_lu=np.zeros((n, n)),
            complex_lu=np.zeros((n, n), complex),
        )
    if s["stored"] + 2 > len(w.past):
        return doubled("past", "past_times")
    if s["breaking_points"] + len(w.cursors) > len(w.breaking_times):
        return doubled("breaking_times", "breaking_levels")
    return doubled("fired_times", "fired_actions")


def drive(
    program: Program, w: Workspace, progress: Progress, repeated: bool = False
) -> tuple[Workspace, int]:
    """Run to the end or to a failure. Returns the workspace, which may have grown, and why.

    `repeated` says that this run is one of many.
    """
    s = w.scalars[0]
    tiers = program.tiers
    spent = 0.0
    attempts = 20 if readiness.is_warming() else max(1, 20_000 // len(w.y))
    while True:
        # Pauses follow the clock, so none may decide whether a run ends within the limit.
        attempts = min(attempts, limits.SOLVER_STEPS + 1 - int(s["steps"]))
        tiers.promote()
        if w.functions[-1] != tiers.best.addresses[-1]:
            w.functions[:] = tiers.addresses()
        began = time.perf_counter()
        if readiness.is_warming():
            with np.errstate(all="ignore"):
                status = advance(w, attempts)
        else:
            status = compiled(advance)(w, attempts)
        seconds = time.perf_counter() - began
        # A longer wait is the loop's compilation, which no quicker model would shorten.
        counted = min(seconds, 2 * _PAUSE_SECONDS)
        spent += counted
        tiers.ran_for(counted, repeated or spent > _BRIEF_SECONDS)
        if status == loop.NEEDS_ROOM:
            w = _with_room(w, program)
            if s["implicit"]:
                # A factorisation takes n³ operations.
                attempts = min(attempts, 1 + 10**7 // len(w.y) ** 3)
        elif status != loop.GOING:
            return w, status
        elif s["steps"] > limits.SOLVER_STEPS:
            return w, TOO_MANY_STEPS
        else:
            attempts = 2 * attempts if seconds < _PAUSE_SECONDS else attempts // 2 + 1
        progress.report(float((s["t"] - s["start"]) / (s["until"] - s["start"])), "Solving")

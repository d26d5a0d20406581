"""Everything the loop reads and writes. In the shapes, n is the number of equations.

A stop        is a time known beforehand at which a step must end.
A mode        is the value of a switch on the state, such as I > 50. It is held during a step.
An action     is a jump: a user's event, or the bookkeeping of a stay or of held(...).
A signal      is a quantity whose past is kept, and a lag is a signal with a delay.
A breaking point is a time at which a delay brings an earlier discontinuity back.
The probe     is the function that gives [signals, tracked quantities, requirements, each mode's
              distance from its threshold, each mode's value].
"""

from typing import Annotated, Any, NamedTuple

from engine.solvers.layout import (
    Complexes2D,
    Flags,
    Integers,
    Integers2D,
    Layout,
    Reals,
    Reals2D,
    Reals3D,
    record,
)

# Why the loop returned.
GOING, DONE, NEEDS_ROOM, STUCK, CHATTERING, ENDLESS_EVENT, BAD_EVENT, VIOLATED = range(8)

# Positions in Workspace.functions. The actions follow.
FUSED, TANGENT, PREPARE, DERIVATIVES, DELAYS, PROBE, CONDITIONS, OBSERVE, FIRST_ACTION = range(9)

# Positions in Workspace.env. The modes follow, then the lagged values, delays and settings.
NOW, MIDWAY, FIRST_MODE = range(3)

# Rows of Workspace.block, after the seven slopes.
NEW_ROW = 7
TRIAL_ROW = 8
SPARE_ROW = 9
DENSE_ROW = 10
STEP_ROW = 15
"""This row and the next start with h and t + h, for the fused step."""
BLOCK_ROWS = 17

# Columns of Workspace.extremes.
PEAK, PEAK_TIME, LAST_FALL, LOWEST, NEGATIVE_SINCE, WENT_NEGATIVE, LAST_VALUE, SLOPE = range(8)

# Rows of Workspace.conditions.
BEFORE, LATEST, PENDING = range(3)

DEGREE = 4
"""Of the polynomials that interpolate states and signals within a step."""
MOST_AT_ONCE = 1000
"""Firings at one instant, past which an event is firing without end."""


class Scalars:
    """The fields of the record `Workspace.scalars[0]`."""

    # The problem. These don't change during a run.
    start: float
    until: float
    instant: float
    """Times closer than this are one time."""
    rtol: float
    noise: float
    """A number of people that can't be told from zero."""
    longest_delay: float
    """The past that must be kept. Infinite if a delay varies."""
    modes: int
    signals: int
    tracked: int
    """Quantities whose extremes are followed. The other rows of `extremes` are requirements."""
    settings: int
    """Numbers in `env` that only actions change."""
    linear_probe: bool
    """Whether the probe only adds states, so that applied to y' it gives its own slopes."""
    varying_delays: bool
    breaking_depth: int
    """How many times a discontinuity is followed through the delays."""
    prepare: bool
    """Whether the loop itself must compute the initial state from `env`."""
    skip_extremes: bool
    may_switch: bool
    """Between the explicit and the implicit method."""

    # Progress.
    t: float
    h: float
    """The next step to try."""
    steps: int
    """Attempted, whether accepted or not."""
    started: bool
    at_stop: bool
    """Whether `t` is a stop or a crossing that has yet to be handled."""
    restarted: bool
    """Whether no step has been accepted since the last stop."""
    next_stop: int
    next_output: int

    # Step-size control and dense output.
    rejected: bool
    """Whether the last attempt was."""
    last_log_error: float
    """Of the last accepted step, for the PI controller."""
    dense_t: float
    dense_h: float
    """The start and length of the step that `dense` describes."""
    trough_steps: int
    """Short steps of this trough, in which relative error control was stricter than atol."""

    # The past, for delays.
    stored: int
    """Accepted steps in `past`."""
    provisional: bool
    """Whether `past[stored]` holds a guess for the step being tried."""
    overlapped: bool
    """Whether a lag has reached into the step being tried."""
    middle: float
    """Of the step being tried. It decides which side of a jump in the past a stage sees."""
    breaking_points: int
    breaking_level: int
    """How many delays the discontinuity at `t` has come through."""

    # Events and modes.
    fired: int
    """Entries in `fired_times`."""
    conditional_firings: int
    last_action: int
    crossings: int
    """Changes of mode."""
    rapid_crossings: int
    """Those in a row that came almost at once."""
    last_crossing: float

    # Stiffness.
    implicit: bool
    implicit_steps: int
    method_steps: int
    """Accepted since the last switch of method."""
    stiff_steps: int
    """Explicit steps found at the edge of the stability region."""
    nonstiff_steps: int
    """Those in a row found well inside it."""
    switch_delay: int
    """Explicit steps to take before the implicit method is tried again."""
    explicit_h: float
    """The explicit step that the implicit method has to beat."""
    trial_t: float
    """When the current trial of the implicit method began."""
    jacobian_age: int
    """In steps. Negative if a new one is needed."""
    factored_h: float
    """The step for which the LU factors hold."""

    # Faults.
    checking: bool
    """Whether a step has given NaN, so that each derivative is now examined."""
    caught: bool
    """Whether `fault_t`, `fault_y` and `fault_env` hold a point that has no derivative."""
    fault_t: float
    violated: int
    """The requirement that turned negative, or -1."""


SCALARS = record(Scalars)


class Workspace(NamedTuple):
    scalars: Annotated[Any, Layout(SCALARS, 1)]
    """One record of Scalars."""
    functions: Integers
    """The addresses of the model's functions, each f(y, env, out)."""
    env: Reals
    """All that those read beside the state."""
    y: Reals
    """[n]: the state at `t`."""
    block: Reals2D
    """[BLOCK_ROWS, n]. The next five arrays are views of it, so that one pointer reaches all."""
    y_new: Reals
    """[n]: the state at the end of the step being tried."""
    trial: Reals
    """[n]: the state at a stage, or at an interpolated time."""
    spare: Reals
    """[n]: the error estimate, and scratch space."""
    slopes: Reals2D
    """[7, n]: f at each Runge-Kutta stage. Row 0 is at the step's start, row 6 at its end."""
    dense: Reals2D
    """[DEGREE + 1, n]: the state within the step, in rising powers of the fraction of it."""

    atol: Reals
    """[n]"""
    scale: Reals
    """[n]: the error that each state may have in this step."""
    groups: Integers
    """[n]. A group is the states of one compartment, or of one strain. Group 0 is the rest."""
    group_sizes: Reals
    """[group]: the sum of its states' magnitudes."""
    in_trough_control: Flags
    """[group]: whether accuracy stays relative however small the group gets."""

    lag_signals: Integers
    """[lag]: its signal."""
    cursors: Integers
    """[lag]: the step of `past` that it last read, where the next search starts."""
    past_times: Reals
    """[step + 1]: the ends of the steps in `past`."""
    past: Reals3D
    """[step, signal, power] of a variable that runs from -1 to 1 over the step."""
    breaking_times: Reals
    """The breaking points to come, latest first."""
    breaking_levels: Integers

    samples: Reals2D
    """[DEGREE + 2, probe]: at five points of the step, and a row for any other point."""
    polynomial: Reals
    """[DEGREE + 1]: the one being examined."""
    extremes: Reals2D
    """[tracked quantity or requirement, PEAK ... SLOPE]"""

    stop_times: Reals
    """[stop]: rising, and ending in infinity."""
    stop_actions: Integers
    """[stop]: the action that fires there, or -1."""
    stop_jumps: Flags
    """[stop]: whether anything is discontinuous there."""
    conditional: Integers
    """The actions that have a condition."""
    is_event: Flags
    """[action]: whether it is a user's event."""
    conditions: Reals2D
    """[(BEFORE, LATEST, PENDING), conditional action]: 1 for true."""
    fired_times: Reals
    fired_actions: Integers

    output_times: Reals
    outputs: Reals2D
    """[output time, wanted term]"""
    fault_y: Reals
    fault_env: Reals

    jacobian: Reals2D
    """[n, n], transposed: a row for each state that is moved. Empty until the model is stiff."""
    real_lu: Reals2D
    complex_lu: Complexes2D
    pivots: Integers2D
    """[(real, complex), n]"""
    increments: Reals2D
    """[4, n]: Radau's three stages less y, then the last iterate of a step longer than a delay."""
    complex_spare: Complexes2D
    """[2, n]"""

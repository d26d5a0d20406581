"""Whether a disease can persist although R0 is below 1."""

from typing import NamedTuple

import numpy as np

from engine.analysis.equilibria.eigenvalues import roots_at
from engine.analysis.equilibria.steady_states import first_search
from engine.analysis.equilibria.variants import (
    forcing_period,
    hold_times,
    unforced,
    with_transmission,
    without_events,
)
from engine.analysis.periodic.harmonic import endemic_cycle
from engine.lowering.equations import Lowered
from engine.progress import Progress

_NEWTON_STARTS = 4
# A branch that leaves R0 = 1 is backward if it reaches this far below, in the logarithm of R0.
BACKWARD = 1e-3
# A slope of the factor along a curve that is no error of following it.
_TURNING = 1e-3


class Persistence(NamedTuple):
    stable: bool
    """If not, endemic states exist but repel, and a cycle about one may keep the disease."""
    factor: float | None
    """On all transmission, below which no endemic equilibrium is left."""
    folds: bool = False
    """Whether they end in a fold, and not where the infection falls to zero."""


def persistence(lowered: Lowered, progress: Progress) -> Persistence | None:
    """None if no endemic state is found. With forcing, only for R0 < 1. Raises ComputationError."""
    with np.errstate(all="ignore"):
        search = first_search(with_transmission(unforced(lowered)[0], reinfection=True), progress)
        endemic = [
            one for one in search.run(starts=_NEWTON_STARTS, only_mixed=True) if one.face.strains
        ]
        if forcing_period(lowered) and not hold_times(lowered.equations):
            # The averaged model only tells whether it is worth looking for a cycle.
            bends = any(n.p < nodes[0].p - BACKWARD for _, nodes in search.curves for n in nodes)
            cycle = endemic_cycle(without_events(lowered), progress) if bends else None
            return cycle and Persistence(cycle.stable, None)
        if not endemic:
            return None
        roots = (roots_at(search.problem, one.y, one.neutral) for one in endemic)
        slopes = ([point.dp for point in points] for _, points in search.curves)
        folds = any(min(dp) < -_TURNING and max(dp) > _TURNING for dp in slopes)
        return Persistence(any(np.all(r.real < 0) for r in roots), search.least_factor(), folds)

"""What R0 and the equilibria say of a model, before any theorem is tried or any run is made."""

from typing import NamedTuple

from engine.analysis.equilibria.equilibrium import Equilibrium
from engine.analysis.equilibria.steady_states import Equilibria, search_equilibria
from engine.analysis.equilibria.variants import forcing_period, hold_times, is_timed
from engine.analysis.reproduction.basic import reproduction
from engine.analysis.stability.starts import State, own_start
from engine.errors import ComputationError, Problem
from engine.lowering.equations import Lowered
from engine.progress import Progress

CLEARLY = 1e-6
"""An R0 nearer than this to 1 may be on either side of it."""


class Facts(NamedTuple):
    lowered: Lowered
    r0: float | None
    """None unless it is a threshold for the model as it runs."""
    typical: State
    """The disease-free state, if there is one."""
    has_hosts: bool
    """Whether the population is known to keep up its size without infection."""
    searched: Equilibria | None
    """None if the search failed. Unless `autonomous`, its equilibria are only a guide."""
    autonomous: bool
    period: float | None
    warnings: tuple[Problem, ...]

    @property
    def invades(self) -> bool:
        return self.r0 is not None and self.r0 > 1 + CLEARLY

    @property
    def known(self) -> bool:
        return self.autonomous and self.searched is not None

    @property
    def equilibria(self) -> tuple[Equilibrium, ...]:
        """The model's own, so none under forcing or events."""
        return self.searched.found if self.searched is not None and self.autonomous else ()

    @property
    def endemic(self) -> list[Equilibrium]:
        """Leaving out one that rounding has split from the disease-free state at R0 = 1."""
        critical = self.r0 is not None and abs(self.r0 - 1) <= CLEARLY
        least = 10 * CLEARLY * sum(self.typical.values()) if critical else 0
        return [e for e in self.equilibria if e.kind == "endemic" and e.infected > least]

    @property
    def candidate(self) -> Equilibrium | None:
        """The endemic equilibrium that has the best claim to attract everything."""
        return max(self.endemic, key=lambda e: (e.stable, -len(e.absent), e.infected), default=None)


def facts_of(lowered: Lowered, progress: Progress) -> Facts:
    events = bool(lowered.equations.events)
    autonomous = not (events or is_timed(lowered))
    r0 = state = searched = None
    has_hosts = False
    warnings: list[Problem] = []
    try:
        threshold = reproduction(lowered, progress.part(0, 0.3))
        totals = threshold.field.totals(threshold.state)
        state = totals if threshold.stable else None
        has_hosts = threshold.at_rest and any(totals.values())
        # R0 takes a held value for the present one, which under forcing moves the threshold.
        periodic = threshold.period and not (events or hold_times(lowered.equations))
        if autonomous or periodic:
            r0 = threshold.r0 if threshold.stable else None
            warnings += threshold.warnings
    except ComputationError as error:
        warnings += error.problems
    try:
        searched = search_equilibria(lowered, progress.part(0.3, 1))
        warnings += searched.warnings if autonomous else ()
    except ComputationError as error:
        warnings += error.problems if autonomous else ()
    typical = state or (
        searched.found[-1].state if searched and searched.found else own_start(lowered)
    )
    period = forcing_period(lowered)
    return Facts(lowered, r0, typical, has_hosts, searched, autonomous, period, tuple(warnings))

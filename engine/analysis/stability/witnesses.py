"""Verdicts that rest on one fact: R0, a root, a second equilibrium or a second attractor."""

from engine.analysis.attractors.account import LongRunStates
from engine.analysis.attractors.attractor import Attractor
from engine.analysis.equilibria.equilibrium import Equilibrium
from engine.analysis.stability.facts import CLEARLY, Facts
from engine.analysis.stability.verdicts import Verdict
from engine.text.numbers import beside_one, figure

# A cycle this much longer than the forcing takes several of its periods.
_SUBHARMONIC = 1.5


def disease_free_witness(facts: Facts) -> Verdict | None:
    if facts.invades and facts.r0 is not None:
        return Verdict(
            "refuted", f"It is unstable, because R₀ = {beside_one(facts.r0, 7)} is above 1."
        )
    if facts.r0 is None and facts.endemic and len(facts.endemic) == len(facts.equilibria):
        return Verdict("absent", "No equilibrium without infection was found.")
    if (other := facts.candidate) is not None:
        below = "Though R₀ is not above 1, there" if facts.r0 is not None else "There"
        kind = "a stable" if other.stable else "an"
        reason = f"{below} is {kind} endemic equilibrium with {figure(other.infected)} infected."
        return Verdict("refuted", reason, witness=other.state)
    free = [e for e in facts.equilibria if e.kind != "endemic" and not e.extinct]
    if facts.r0 is None and free and all(map(_repels, free)):
        return _unstable(free[0])
    return None


def _repels(e: Equilibrium) -> bool:
    return not (e.stable or e.marginal or e.warnings)


def _unstable(e: Equilibrium) -> Verdict:
    root = e.roots[0]
    written = figure(root.real) + (f" ± {figure(abs(root.imag))}i" if root.imag else "")
    return Verdict("refuted", f"It is unstable: it has the root {written}.")


def endemic_witness(facts: Facts) -> Verdict | None:
    best = facts.candidate
    if best is None:
        return None
    if best.continuum:
        reason = "It is one of a continuum of equilibria: which is reached depends on the start."
        return Verdict("refuted", reason, witness=best.state)
    if _repels(best):
        return _unstable(best)
    if facts.r0 is not None and facts.r0 < 1 - CLEARLY:
        reason = "A small outbreak fades, as R₀ is below 1, so the outcome depends on the start."
        return Verdict("refuted", reason, witness=facts.typical)
    for other in facts.endemic:
        if other is not best and (other.stable or not lacking(other, best)):
            reason = (
                f"Beside the equilibrium with {figure(best.infected)} infected there is a second, "
                f"with {figure(other.infected)}."
            )
            return Verdict("refuted", reason, witness=other.state)
    for other in facts.equilibria:
        if other.stable and other.kind != "endemic":
            state = "The extinction of the hosts" if other.extinct else "A disease-free state"
            reason = f"{state} is stable too, so the outcome depends on the start."
            return Verdict("refuted", reason, witness=other.state)
    return None


def lacking(other: Equilibrium, best: Equilibrium) -> list[str]:
    """What `best` has and `other` has not, such as a strain or an immune response.

    An unstable equilibrium on such a boundary says nothing against starts that have everything.
    """
    return [name for name in other.absent if name not in best.absent]


def fate_on(attractor: Attractor) -> str:
    """A clause."""
    if attractor.kind == "extinction":
        return "the hosts die out"
    if not attractor.endemic:
        return "the infection dies out"
    low, high = figure(max(attractor.infected.min(), 0)), figure(attractor.infected.max())
    if attractor.kind == "equilibrium":
        return f"the infected settle at {high}"
    how = {"cycle": "in a stable cycle", "torus": "without repeating", "chaos": "chaotically"}
    return f"the infected swing between {low} and {high}, {how[attractor.kind]}"


def disease_free_rival(account: LongRunStates) -> Verdict | None:
    attractors = account.attractors
    if lasting := next((a for a in attractors if a.endemic), None):
        return Verdict("refuted", f"From some starts {fate_on(lasting)}.", witness=lasting.start)
    if len(attractors) < 2:
        return None
    if collapse := next((a for a in attractors if a.kind == "extinction"), None):
        reason = "From some starts the hosts die out, and from others they last."
        return Verdict("refuted", reason, witness=collapse.start)
    reason = "More than one disease-free state attracts, so the outcome depends on the start."
    return Verdict("refuted", reason, witness=attractors[-1].start)


def endemic_rival(facts: Facts, account: LongRunStates) -> Verdict | None:
    lasting = [a for a in account.attractors if a.endemic]
    if not lasting:
        if facts.candidate is None or not account.attractors:
            return None
        end = account.attractors[0]
        return Verdict("refuted", f"From some starts {fate_on(end)}.", witness=end.start)
    own = next((a for a in lasting if a.equilibrium is facts.candidate), lasting[0])
    if other := next((a for a in account.attractors if a is not own), None):
        reason = f"From some starts {fate_on(own)}; from others {fate_on(other)}."
        if fate_on(own) == fate_on(other):
            reason = f"There are two distinct attractors, and on each {fate_on(own)}."
        return Verdict("refuted", reason, witness=other.start)
    if own.continuum:
        reason = "Runs come to rest at different levels: which is reached depends on the start."
    elif own.kind == "equilibrium":
        return None
    elif facts.candidate is not None or account.period is None:
        reason = f"From some starts it is not reached: {fate_on(own)}."
    elif own.period is None:
        reason = f"No one periodic solution attracts all: from some starts {fate_on(own)}."
    elif own.period > _SUBHARMONIC * account.period:
        turns = round(own.period / account.period)
        reason = (
            f"A stable cycle takes {turns} periods of the forcing, so runs can follow it out of "
            "step with one another for good."
        )
    else:
        return None
    return Verdict("refuted", reason, witness=own.start)

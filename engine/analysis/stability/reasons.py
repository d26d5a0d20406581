"""Verdicts that rest on runs, each with its reason in words. They claim only what was seen."""

import collections
from collections.abc import Sequence
from typing import NamedTuple

from engine.analysis.attractors.account import LongRunStates
from engine.analysis.stability.facts import Facts
from engine.analysis.stability.runs import FollowedStart, differ
from engine.analysis.stability.verdicts import Verdict
from engine.analysis.stability.witnesses import lacking
from engine.text.numbers import figure


class Tally(NamedTuple):
    """How many runs there were, and in how many each thing happened."""

    runs: int = 0
    lasted: int = 0
    faded: int = 0
    """The infection died out, and the hosts did not."""
    collapsed: int = 0
    """The hosts died out."""
    unbounded: int = 0

    @property
    def unsettled(self) -> int:
        return self.runs - self.lasted - self.faded - self.collapsed - self.unbounded

    def share(self, count: int) -> str:
        return f"all {self.runs} runs" if count == self.runs else f"{count} of {self.runs} runs"

    @property
    def remainder(self) -> str:
        """A sentence, after a space, on the runs that came to no end. Empty if there are none."""
        parts = [f"{self.unbounded} grew without bound"] * bool(self.unbounded)
        parts += [f"{self.unsettled} did not settle or could not be followed"] * bool(
            self.unsettled
        )
        return f" Of the runs, {' and '.join(parts)}." if parts else ""


def tally_of(runs: Sequence[FollowedStart], account: LongRunStates | None) -> Tally:
    """Of the account's runs, which go on until they settle; without one, of the plotted runs."""
    if account is None:
        fates = collections.Counter(run.fate for run in runs)
        lasted = sum(run.endures for run in runs)
        return Tally(
            len(runs), lasted, fates["dies out"], fates["hosts die out"], fates["unbounded"]
        )
    lasted = sum(a.runs for a in account.attractors if a.endemic)
    collapsed = sum(a.runs for a in account.attractors if a.kind == "extinction")
    faded = sum(a.runs for a in account.attractors) - lasted - collapsed
    return Tally(account.runs, lasted, faded, collapsed, account.unbounded)


def _evidence(what: str, count: int, tally: Tally, more: str = "") -> Verdict:
    if not count:
        return Verdict("evidence", f"Nothing was found against it, nor for it.{tally.remainder}")
    return Verdict(
        "evidence",
        f"{what} in {tally.share(count)}. Other starts may differ.{tally.remainder}{more}",
    )


def _course(run: FollowedStart) -> str:
    if run.fate == "oscillates":
        low, high = figure(max(run.late.min(), 0)), figure(run.late.max())
        return f"the infected keep swinging between {low} and {high}"
    if run.endures:
        return f"the infection lasts, with {figure(run.late[-1])} infected at the end"
    return "the hosts die out" if run.fate == "hosts die out" else "the infection dies out"


def disease_free_by_runs(facts: Facts, runs: Sequence[FollowedStart], tally: Tally) -> Verdict:
    against = (
        run for run in runs if run.endures or (run.fate == "hosts die out" and facts.has_hosts)
    )
    if run := next(against, None):
        return Verdict("refuted", f"From one start {_course(run)}.", witness=run.start)
    if facts.known and not (facts.equilibria or tally.faded or tally.collapsed):
        return Verdict("absent", f"No equilibrium without infection was found.{tally.remainder}")
    what = "The infection died out" + (", as did the hosts," if not tally.faded else "")
    return _evidence(what, tally.faded + tally.collapsed, tally)


def endemic_by_runs(
    facts: Facts, runs: Sequence[FollowedStart], tally: Tally, compare: bool
) -> Verdict:
    """`compare` says that the runs are long enough to be compared with one another."""
    lasting = [run for run in runs if run.endures]
    gone = [run for run in runs if run.fate in ("dies out", "hosts die out")]
    if (best := facts.candidate) is not None:
        if run := next((run for run in (*lasting, *gone) if run.equilibrium is not best), None):
            reason = f"From one start it is not reached: {_course(run)}."
            return Verdict("refuted", reason, witness=run.start)
        boundaries = dict.fromkeys(
            ", ".join(lacking(e, best)) for e in facts.endemic if e is not best
        )
        more = "".join(f" A start with no {names} can end elsewhere." for names in boundaries)
        return _evidence("The endemic equilibrium was reached", tally.lasted, tally, more)
    ended = tally.faded + tally.collapsed
    if not (tally.lasted or lasting) and (facts.known or ended or not facts.invades):
        return Verdict("absent", _no_endemic_state(facts, tally))
    if (tally.lasted or lasting) and gone:
        reason = f"The infection lasts from some starts, and from others {_course(gone[0])}."
        return Verdict("refuted", reason, witness=gone[0].start)
    if compare and (other := next((run for run in lasting if differ(run, lasting[0])), None)):
        reason = "Runs from different starts stayed apart, and were not closing in on one another."
        return Verdict("refuted", reason, witness=other.start)
    return _evidence("The infection lasted, in the same way,", tally.lasted, tally)


def _no_endemic_state(facts: Facts, tally: Tally) -> str:
    sought = "equilibrium" if facts.known else "state"
    seen = [f"the infection died out in {tally.share(tally.faded)}"] * bool(tally.faded)
    seen += [f"the hosts died out in {tally.share(tally.collapsed)}"] * bool(tally.collapsed)
    found = f": {', and '.join(seen)}" if seen else ""
    return f"No endemic {sought} was found{found}.{tally.remainder}"

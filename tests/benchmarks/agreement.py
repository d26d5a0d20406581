"""Holds the studies of random, plausible models against each other and against SciPy.

    python -m tests.benchmarks.agreement [FIRST END [VERB ...]]     the seeds from FIRST up to END
    python -m tests.benchmarks.agreement --show SEED                that seed's model file

The whole benchmark is 0 5000. Each contradiction is printed as it is found, and a count every
so often, so a run that is stopped can be resumed from there.
"""

import collections
import sys
import time

from tests.agreement.contradictions import VERBS, Trial, prepared

DEFAULT_END = 100
REPORT_EVERY = 25
SLOW = 15


def main(first=0, end=DEFAULT_END, verbs=VERBS):
    tally = collections.Counter()
    contradicted = 0
    began = time.process_time()
    for seed in range(first, end):
        started = time.process_time()
        try:
            trial = Trial(prepared(seed))
            found = trial.contradictions(verbs)
            tally += trial.tally
        except Exception as error:
            found = [("traceback", repr(error))]
        for verb, sentence in found:
            print(f"seed {seed}, {verb}: {sentence}", flush=True)
        if (taken := time.process_time() - started) > SLOW:
            print(f"seed {seed} took {taken:.0f} s", flush=True)
        contradicted += bool(found)
        done = seed + 1 - first
        if done % REPORT_EVERY == 0 or seed + 1 == end:
            each = (time.process_time() - began) / done
            print(
                f"seeds {first} to {seed}: {contradicted} contradicted, {each:.2f} s each",
                flush=True,
            )
    for outcome, count in sorted(tally.items()):
        print(f"{count:6} {outcome}")
    return contradicted


if __name__ == "__main__":
    if sys.argv[1:2] == ["--show"]:
        print(prepared(int(sys.argv[2])).text())
    else:
        sys.exit(bool(main(*map(int, sys.argv[1:3]), verbs=sys.argv[3:] or VERBS)))

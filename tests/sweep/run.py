"""From ``tests/``: ``python -m sweep.run --claims 1000000``. Exits with 1 if a claim is false."""

import argparse
import itertools
import signal
import sys
import time
import warnings

import numpy as np

import gridsync_plugin as gs

from .cases import draw, draw_non_convex
from .claims import Audit, Ledger

_SECONDS_THAT_ARE_A_HANG = 60


def audit_seed(seed, ledger, non_convex=False):
    rng, ledger.seed = np.random.default_rng(seed), seed
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", gs.GridSyncWarning)
        if non_convex:
            audit = Audit(draw_non_convex(rng), rng, ledger)
            audit.usual_state()
            audit.search(1)
            if seed % 20 == 19 and (limits := audit.margin()):
                audit.brink(*limits)
        elif seed % 10 < 9:
            Audit(draw(rng), rng, ledger).run()
        else:  # Long cycles, for the search alone.
            Audit(draw(rng, is_large=True), rng, ledger).search(rng.choice([1, 0.1]))


def summary(ledger, grids):
    lines = [f"{ledger.claims.total():,} claims on {grids:,} grids, {len(ledger.false)} false."]
    lines += [f"{count:>10,} {kind}" for kind, count in ledger.claims.most_common()]
    for is_mixed, title in enumerate(["Positive capacities", "Some negative"]):
        own = sorted((kind, n) for (mixed, kind), n in ledger.outcomes.items() if mixed == is_mixed)
        lines.append(f"{title}: {', '.join(f'{count:,} {kind}' for kind, count in own)}.")
    return "\n".join(lines)


def _restart_watchdog():
    signal.setitimer(signal.ITIMER_VIRTUAL, _SECONDS_THAT_ARE_A_HANG)


def _interrupt(*_):
    raise TimeoutError("a call hangs")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--claims", type=int, default=20_000, help="stop after so many")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--non-convex", action="store_true", help="only grids of mixed signs")
    arguments, ledger = parser.parse_args(), Ledger(on_progress=_restart_watchdog)
    signal.signal(signal.SIGVTALRM, _interrupt)
    for grids, seed in enumerate(itertools.count(arguments.first_seed), 1):
        told = len(ledger.false)
        _restart_watchdog()
        try:
            audit_seed(seed, ledger, arguments.non_convex)
        except Exception as error:
            ledger.check("an answer", False, repr(error))
        for line in ledger.false[told:]:
            print(" ".join(line.split())[:400], flush=True)
        if grids % 500 == 0:
            print(f"{ledger.claims.total():,} claims so far", file=sys.stderr)
        if ledger.claims.total() >= arguments.claims:
            break
    print(f"{summary(ledger, grids)}\n{time.process_time():,.0f} s of CPU time.")
    return int(bool(ledger.false))


if __name__ == "__main__":
    sys.exit(main())

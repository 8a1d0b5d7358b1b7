"""Runs the benchmarks that are named, or all of them, and says which targets are met.

Each benchmark returns its figures as (what, measured, limit). Less is better, and the limit may be None.
"""

import argparse
import compileall
import sys
from collections import defaultdict
from pathlib import Path
from statistics import median

from benchmarks.compare import controllers, headline
from benchmarks.history import history
from benchmarks.office import office
from benchmarks.office_worst import office_worst
from benchmarks.racks import racks
from benchmarks.scenarios import fairness, faults, scale, soak
from benchmarks.sites import sites
from benchmarks.wear import wear
from tests.support import MOSQUITTO, ROOT

NOTABLE_STEAL = 0.1
SCENARIOS = {
    each.__name__: each
    for each in (
        headline,
        controllers,
        faults,
        racks,
        scale,
        fairness,
        soak,
        wear,
        history,
        sites,
        office,
        office_worst,
    )
}


def busy_and_stolen_ticks():
    user, nice, system, _, _, irq, softirq, steal = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system + irq + softirq, steal


parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SCENARIOS))
parser.add_argument("--runs", type=int, default=1, help="repeat each, and give the median and the spread")
options = parser.parse_args()
if set(options.names) - SCENARIOS.keys():
    parser.error(f"the benchmarks are: {', '.join(SCENARIOS)}")
if not MOSQUITTO:
    sys.exit("The benchmarks need Mosquitto.")
compileall.compile_dir(ROOT / "daemon", quiet=1)  # as an install does

targets = defaultdict(list)
for name in options.names or SCENARIOS:
    for _ in range(options.runs):
        print(f"\n{SCENARIOS[name].__doc__}\n", flush=True)
        before = busy_and_stolen_ticks()
        for what, measured, limit in SCENARIOS[name]():
            targets[what, limit].append(measured)
        busy, stolen = (last - first for first, last in zip(before, busy_and_stolen_ticks(), strict=True))
        if stolen > NOTABLE_STEAL * busy:
            print(f"\nThese times are too long: the machine waited for its host {stolen / busy:.0%} as long as it ran.")
missed = [(what, limit) for (what, limit), runs in targets.items() if limit is not None and median(runs) > limit]
print("\n| | Median | Spread | At most | |\n|---|---|---|---|---|")
for (what, limit), runs in targets.items():
    verdict = "|" if limit is None else f"{limit:.3g} | {'**missed**' if (what, limit) in missed else 'met'}"
    print(f"| {what} | {median(runs):.3g} | {min(runs):.3g} to {max(runs):.3g} | {verdict} |")
sys.exit(bool(missed))

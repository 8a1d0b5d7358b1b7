"""Runs the benchmarks that are named, or all of them, and says which targets are met."""

import compileall
import sys

from benchmarks.history import history
from benchmarks.scenarios import compare, fairness, scale, soak
from tests.support import MOSQUITTO, ROOT

SCENARIOS = {scenario.__name__: scenario for scenario in (compare, scale, fairness, soak, history)}

names = sys.argv[1:] or SCENARIOS
if set(names) - SCENARIOS.keys():
    sys.exit(f"The benchmarks are: {', '.join(SCENARIOS)}.")
if not MOSQUITTO:
    sys.exit("The benchmarks need Mosquitto.")
compileall.compile_dir(ROOT / "daemon", quiet=1)  # as an install does
targets = []
for name in names:
    print(f"\n{SCENARIOS[name].__doc__}\n", flush=True)
    targets += SCENARIOS[name]()
print("\n| Target | Measured | At most | |\n|---|---|---|---|")
for what, measured, limit in targets:
    print(f"| {what} | {measured:.3g} | {limit:g} | {'met' if measured <= limit else '**missed**'} |")
sys.exit(any(measured > limit for _, measured, limit in targets))

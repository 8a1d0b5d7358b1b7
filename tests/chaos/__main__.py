"""Cuts cables while the broker, the daemon, buses and chips fail, and compares the cuts with the events received."""

import argparse
import shutil
import sys
import tempfile
import time

from tests import rig
from tests.chaos.run import FAULTS, run
from tests.support import MOSQUITTO

EQUALIZERS, MODEMS = 96, 32


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="picks the faults and their lengths (default: 1)")
    parser.add_argument("--cuts", type=int, default=10_000, help="make at least this many (default: 10000)")
    options = parser.parse_args()
    if options.cuts < 100:
        parser.error("--cuts must be at least 100")
    if lacking := rig.missing() or (not MOSQUITTO and "Mosquitto"):
        sys.exit(f"A chaos run needs {lacking}.")

    folder, began = tempfile.mkdtemp(prefix="headend-chaos-"), time.monotonic()
    print(f"Seed {options.seed}: {options.cuts} cuts on {EQUALIZERS} equalizers and {MODEMS} modems.", flush=True)
    try:
        outcome = run(folder, seed=options.seed, cuts=options.cuts, equalizers=EQUALIZERS, modems=MODEMS)
    except AssertionError as error:
        sys.exit(f"FAILED: {error}\nThe logs and the journal are in {folder}.")
    show(outcome)
    if any(outcome.faults.values()):
        sys.exit(f"FAILED. The logs and the journal are in {folder}.")
    shutil.rmtree(folder)
    print(f"Passed in {time.monotonic() - began:.0f} s.")


def show(outcome):
    figures = {name: outcome.done[name] for name in ("cuts", "cuts during broker outages", *FAULTS)}
    figures["settings restored"] = outcome.done["settings restored"]
    figures["events received"] = outcome.comparison.events
    figures["identical duplicates"] = outcome.comparison.duplicates
    for name, figure in figures.items():
        print(f"{name:28}{figure:7}")
    for name, found in outcome.faults.items():
        print(f"{name:28}{len(found):7}")
        for each in found[:10]:
            print(f"    {each}")
    quarters = ", ".join(f"{size / 1e6:.1f}" for size in outcome.memory_by_quarter)
    stretch = f"{len(outcome.memory)} cuts in {outcome.stretch_seconds:.0f} s"
    print(f"Resident MB in each quarter of the last daemon's {stretch}: {quarters}", flush=True)


if __name__ == "__main__":
    main()

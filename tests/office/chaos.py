"""Kills sites, the broker, PostgreSQL and the office in turn while cables are cut, and checks what the office did."""

import argparse
import random
import shutil
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing, suppress
from itertools import cycle

from tests import rig
from tests.office.parts import INITDB, Office, Postgres, RiggedSite
from tests.outputs.stand_ins import Hook
from tests.support import MOSQUITTO, Broker, wait_for

SITES, CAMERAS = ("depot", "harbour", "mill"), [f"cam{number}" for number in range(8)]
TURNS = ("site", "broker", "database", "office", "site office", "database office", "broker office")
LAST_MESSAGE = 150
"""Seconds. After ten messages in a minute, the office sends one a minute."""


def run(folder, rounds, chance):
    """Returns what was done, and what was wrong."""
    with ExitStack() as stack:
        broker, database = stack.enter_context(Broker(folder)), stack.enter_context(Postgres())
        pager = stack.enter_context(closing(Hook().open()))
        sites = [stack.enter_context(RiggedSite(folder, broker, name, CAMERAS)).start() for name in SITES]
        config = {"database": database.new_database(), "silent_after": 3}
        config |= {"incidents": {"group_by": [], "intermittent_count": 0}}
        office = stack.enter_context(Office(folder, broker, outputs={"pager": pager.table(send="incidents")}, **config))
        office.start()
        cables, caused, done = cycle([(site, each) for each in CAMERAS for site in sites]), Counter(), Counter()

        def cut():
            site, camera = next(cables)
            site.cut(camera)
            caused[site.name, camera] += 1
            return site, camera

        for turn in TURNS * rounds:
            for site in sites:
                office.wait_site(site.name, status="online", silent_since=None)
            dying = chance.choice(sites)
            parts = {"site": dying, "broker": broker, "database": database, "office": office}
            before = cut()
            for name in turn.split():
                time.sleep(chance.uniform(0, 2.5))  # so that it is found at any step of telling that cut
                parts[name].kill()
                done[f"kills of the {name}"] += 1
            before[0].mend(before[1])
            during = cut()
            time.sleep(chance.uniform(0, 2))
            for name in reversed(turn.split()):
                if name == "site":
                    wait_for(lambda: office.get(f"/api/sites/{dying.name}")["silent_since"], "silence", 60)  # noqa: B023
                    caused[dying.name, None] += 1
                parts[name].launch() if name == "office" and not broker.running else parts[name].start()
            during[0].hold()
            during[0].mend(during[1])

        with suppress(AssertionError):
            wait_for(lambda: not _mistold(pager.taken, caused), "the last message", LAST_MESSAGE)
        wrong = _mistold(pager.taken, caused)
        for site in sites:
            done["events"] += len(own := site.history())
            if (stored := office.json("history", "--site", site.name)) != own:
                wrong.append(f"The office has {len(stored)} events of {site.name}, which are not its own {len(own)}.")
        done["cuts"] = sum(count for (_, camera), count in caused.items() if camera)
        done["second tries of a message"] = len(pager.taken) - len({each["id"] for each in pager.taken})
        return done, wrong + ["The office's log has a traceback."] * ("Traceback" in office.output)


def _mistold(received, caused):
    """Each cut and each silence must have one start, and then one end. The office's own alarms must take turns too."""
    stories = defaultdict(str)
    for each in {part["id"]: part for message in received for part in message.get("messages", [message])}.values():
        what = each["device"] or (None if each["reason"] == "site_silent" else each["reason"])
        stories[each["site"], what] += {"loss": "(", "error": "(", "lock": ")", "clear": ")"}.get(
            each["event_type"], ""
        )
    counts = {
        key: story.count("(") if key[0] == "office" and key[1] != "incident" else 0 for key, story in stories.items()
    }
    return [
        f"{site}, {what or 'silence'}: it happened {count} times, and the starts and ends were {stories[site, what]!r}."
        for (site, what), count in {**counts, **caused}.items()
        if stories[site, what] != "()" * count
    ]


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.office.chaos", description=__doc__)
    parser.add_argument("--seed", type=int, default=1, help="picks the sites and the pauses (default: 1)")
    parser.add_argument("--rounds", type=int, default=3, help=f"of {len(TURNS)} turns each (default: 3)")
    options = parser.parse_args()
    if lacking := rig.missing() or (not MOSQUITTO and "Mosquitto") or (not INITDB and "PostgreSQL"):
        sys.exit(f"This chaos run needs {lacking}.")
    folder, began = tempfile.mkdtemp(prefix="headend-chaos-"), time.monotonic()
    try:
        done, wrong = run(folder, options.rounds, random.Random(options.seed))
    except AssertionError as error:
        done, wrong = {}, [str(error)]
    for name, figure in done.items():
        print(f"{name:28}{figure:7}")
    if wrong:
        sys.exit("\n".join([*wrong, f"FAILED. The logs and the journals are in {folder}."]))
    shutil.rmtree(folder)
    print(f"Passed in {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()

"""Plays faults on a simulated site, and repairs them."""

import random
import time
from collections.abc import Awaitable, Callable, Collection

import anyio

from headend.core.commands import Command
from headend.core.site import Site

# (fault, description, seconds until it is repaired)
FAULTS = {
    "equalizer": (
        ("cut", "a cable is cut", 5),
        ("power_off", "a chip dies", 5),
        ("cut", "a camera is unplugged", 3),
        ("swap_pair", "a pair is wired the wrong way round", 4),
        ("power_cycle", "the power dips", 2),
        ("overload", "a termination falls off", 4),
    ),
    "modem": (
        ("cut", "a coax is cut", 5),
        ("power_off", "a chip dies", 5),
        ("ethernet_down", "an Ethernet lead is pulled", 4),
        ("noise", "water gets into a connector", 8),
    ),
}
RACK_FAULT = "power_off", "a rack's power supply dies"
PAUSE, RACK_SECONDS = 3.0, 15
QUIET_SECONDS = 90  # from the start of a step of the walk test, so that the next one is not disturbed either


def simulate(site: Site, device: str, **arguments: object) -> None:
    site.submit(Command(device, lambda result: None, "demo", "simulate", arguments))


async def play_faults(
    site: Site,
    rng: random.Random,
    announce: Callable[[str, str], Awaitable[None]],
    *,
    spared: Collection[str] = (),
    glitchy: str | None = None,
    spare: str | None = None,
    rack: str | None = None,
) -> None:
    """Until it is cancelled. `announce` gets each fault's selector and description.

    The devices that are `spared` get no fault. `glitchy` only glitches, as a cable does that is about to fail. `spare`
    has nothing plugged in. Those that the selector `rack` picks only fail together, as one incident.
    """
    left_out = {*spared, glitchy, spare, *(site.config.select(rack) if rack else ())}
    targets = {
        kind: [device for device, actor in site.actors.items() if actor.driver.kind == kind and device not in left_out]
        for kind in FAULTS
    }
    # The families alternate, each in its own order, so that the first half minute shows the essentials.
    plan = sorted((turn, kind) for kind, faults in FAULTS.items() for turn in range(len(faults)))
    busy: set[str] = set()

    def is_walking() -> bool:
        step = site.journal.walks.step.get()
        return bool(step and (not step.outcome or time.monotonic() < step.began.monotonic + QUIET_SECONDS))

    async def inject(selector: str, fault: str, description: str, seconds: float) -> None:
        await announce(selector, description)
        devices = site.config.select(selector)
        if not is_walking():
            for device in devices:
                simulate(site, device, fault=fault)
            with anyio.move_on_after(seconds):  # a fault that lasted into a step would spoil it
                await _step_begun(site)
            for device in devices:
                simulate(site, device, fault="restore")
        await anyio.sleep(PAUSE)
        busy.discard(selector)

    async def glitch(device: str) -> None:
        while True:
            await anyio.sleep(PAUSE)
            if not is_walking():
                simulate(site, device, fault="glitch", seconds=0.1)

    if spare:
        simulate(site, spare, fault="cut")
    async with anyio.create_task_group() as tasks:
        if glitchy:
            tasks.start_soon(glitch, glitchy)
        while True:
            for place, (turn, kind) in enumerate(plan):
                await anyio.sleep(PAUSE)
                if is_walking():
                    continue
                if rack and place == 2:
                    tasks.start_soon(inject, rack, *RACK_FAULT, RACK_SECONDS)
                if free := [device for device in targets[kind] if device not in busy]:
                    busy.add(device := rng.choice(free))
                    tasks.start_soon(inject, device, *FAULTS[kind][turn])
            rng.shuffle(plan)


async def _step_begun(site: Site) -> None:
    while not site.journal.walks.in_hand:
        await site.journal.events.wait_beyond(site.journal.events.last_seq)

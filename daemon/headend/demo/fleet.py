"""The sites of the office's demo, and what goes wrong at them."""

import random
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from itertools import chain, cycle, islice, repeat

import anyio
from anyio.abc import TaskGroup, TaskStatus

from headend.app import Daemon
from headend.config import Config, parse_config
from headend.demo.examples import example
from headend.demo.faults import FAULTS, RACK_FAULT, simulate
from headend.demo.show import RACK, SPARE
from headend.office.config import OfficeConfig

SIZES = (12, 8, 10, 11, 8)
"""Each site has the first devices of the one in `headend demo`."""
FIRST_PAUSES, PAUSE = (2.0, 7.0, 7.0), 20.0
"""More than ten messages in a minute would be told as a summary."""
FAULT_SECONDS, OUTAGE_SECONDS = 70.0, 30.0

Announce = Callable[[str, str], Awaitable[None]]
Step = Callable[["SimulatedSite"], Awaitable[None]]


class SimulatedSite:
    def __init__(self, config: Config, tasks: TaskGroup) -> None:
        self.config, self._tasks = config, tasks

    async def start(self) -> None:
        await self._tasks.start(self._run)

    def stop(self) -> None:
        self._scope.cancel()

    async def _run(self, task_status: TaskStatus[None]) -> None:
        with anyio.CancelScope() as self._scope:
            async with Daemon(self.config) as self.daemon:
                task_status.started()
                await anyio.sleep_forever()


def site_configs(office: OfficeConfig) -> Iterator[Config]:
    site = example("site.toml")
    for name, size in zip(office.sites, cycle(SIZES)):
        devices = {key: {**table, "poll_interval": 0.25} for key, table in islice(site["devices"].items(), size)}
        own = {"site": name, "state_dir": str(office.state_dir / "sites" / name), "devices": devices}
        quiet = {"homeassistant": {"enabled": False}, "incidents": office.incidents.model_dump()}
        yield parse_config({**site, **own, **quiet, "mqtt": {"port": office.mqtt.port}}).simulated()


async def play_fleet(sites: Sequence[SimulatedSite], rng: random.Random, announce: Announce) -> None:
    """Until it is cancelled. The last site dies for good. Of the others, each has one fault at a time."""
    *free, dead = sites
    await announce(dead.config.site, "the box's card dies, and nobody replaces it")
    dead.stop()

    async def fault(site: SimulatedSite, selector: str, kind: str, description: str) -> None:
        await announce(site.config.site, description)
        devices = site.config.select(selector)
        for device in devices:
            simulate(site.daemon.site, device, fault=kind)
        await anyio.sleep(FAULT_SECONDS)
        for device in devices:
            simulate(site.daemon.site, device, fault="restore")

    async def one_device(site: SimulatedSite, kinds: tuple[str, ...]) -> None:
        device, actor = rng.choice([each for each in site.daemon.site.actors.items() if each[0] != SPARE])
        kind, description, _ = rng.choice([each for each in FAULTS[actor.driver.kind] if each[0] in kinds])
        await fault(site, device, kind, description)

    async def rack(site: SimulatedSite) -> None:
        await fault(site, RACK, *RACK_FAULT)

    async def outage(site: SimulatedSite) -> None:
        await announce(site.config.site, "the site loses its power")
        site.stop()
        await anyio.sleep(OUTAGE_SECONDS)
        await site.start()

    async def play(step: Step) -> None:
        site = free.pop(rng.randrange(len(free)))
        await step(site)
        await anyio.sleep(PAUSE)
        free.append(site)

    cut, other = partial(one_device, kinds=("cut",)), partial(one_device, kinds=("power_off", "ethernet_down"))
    steps: list[Step] = [cut, rack, outage, other, cut, other]
    async with anyio.create_task_group() as tasks:
        for pause, step in zip(chain(FIRST_PAUSES, repeat(PAUSE)), cycle(steps)):
            await anyio.sleep(pause)
            tasks.start_soon(play, step)

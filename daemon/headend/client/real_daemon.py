"""Keeps a simulation off the topics of a real daemon, which it looks for on the broker and in its state folder."""

from collections.abc import Awaitable, Callable
from contextlib import suppress

import anyio

from headend.bridges.mqtt.client import Options
from headend.client.sites import SiteView
from headend.client.view import Remote, View, open_view
from headend.config import Config
from headend.journal.lock import is_in_use
from headend.support.errors import HeadendError
from headend.support.log import log

BROKER_SECONDS = 5.0
CHECK_INTERVAL = 1.0


class RealDaemonOnline(HeadendError):
    def __init__(self, site: str) -> None:
        super().__init__(
            f"A real daemon of site {site} is online, and a simulation would take over its topics."
            " Simulate under another name, with --site NAME."
        )


async def refuse_if_online(config: Config) -> None:
    """A broker that cannot be used is left to `run_while_absent`."""
    is_online = await _has_state_folder(config)
    if not (is_online or config.mqtt.embedded):
        with suppress(HeadendError):
            async with open_view(_remote(config), prepare=_subscribe) as view:
                is_online = _is_real(view.sites[config.site])
    if is_online:
        raise RealDaemonOnline(config.site)


async def run_while_absent(
    config: Config, publish: Callable[[], Awaitable[None]], on_found: Callable[[], None]
) -> None:
    """Runs `publish` only while the broker shows no real daemon. `on_found` is called before it is cancelled."""
    found, complaint, is_watching = anyio.Event(), "", False

    def listen(site: SiteView, topic: str, payload: bytes) -> None:
        # A summary that comes after the retained one is from a running daemon, whatever `status` says so far.
        if is_watching and topic == "summary" and site.summary and not site.is_simulated:
            found.set()

    async def watch_broker() -> None:
        nonlocal is_watching, complaint
        while not found.is_set():
            is_watching = False
            try:
                async with open_view(_remote(config), listen, _subscribe) as view:
                    if _is_real(view.sites[config.site]):
                        found.set()
                        return
                    is_watching, complaint = True, ""
                    await publish()
            except HeadendError as error:
                if complaint != (complaint := str(error)):
                    log.warning(f"No MQTT connection: {complaint}", retrying=True)
            await anyio.sleep(CHECK_INTERVAL)

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(watch_broker)
        while not (found.is_set() or await _has_state_folder(config)):
            with anyio.move_on_after(CHECK_INTERVAL):
                await found.wait()
        on_found()
        tasks.cancel_scope.cancel()


def _remote(config: Config) -> Remote:
    return Remote(config.mqtt, config.site, BROKER_SECONDS)


async def _subscribe(view: View) -> None:
    """An ACL may refuse it, and then only the state folder tells."""
    await view.client.subscribe([view.topic("summary"), view.topic("status")], Options(qos=0))
    await view.client.round_trip()


def _is_real(site: SiteView) -> bool:
    return site.is_online and not site.is_simulated


async def _has_state_folder(config: Config) -> bool:
    if config.real is None or config.real.site != config.site:
        return False
    return await anyio.to_thread.run_sync(is_in_use, config.real.state_dir, abandon_on_cancel=True)

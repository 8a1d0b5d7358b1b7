"""A connection to the broker that keeps a view of one site, or of all."""

import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace

import aiomqtt
import anyio

from headend.bridges.mqtt.client import Client, Options, connect, explain
from headend.client.sites import RETAINED, SiteView, is_topic_level
from headend.config.model import MqttConfig
from headend.support import values
from headend.support.errors import HeadendError
from headend.support.wakeup import Wakeup
from headend.support.wire import State

Listener = Callable[[SiteView, str, bytes], None]
"""Gets each message once the view has taken it in: the site, the topic below the site, and the payload."""
_NO_RETAIN = "does not retain messages, so it cannot show a site's state. `headend watch --site` shows the events."


@dataclass(frozen=True)
class Remote:
    mqtt: MqttConfig
    site: str | None
    """None for every site on the broker."""
    timeout: float
    advice: str = ""
    """What to add when the broker fails."""


class View:
    client: Client

    def __init__(self, remote: Remote, listener: Listener | None) -> None:
        self.remote = remote
        self.sites = {remote.site: SiteView(remote.site)} if remote.site else {}
        self._listener = listener
        self._wakeup = Wakeup()

    def topic(self, below_site: str) -> str:
        return f"{self.remote.mqtt.prefix}/{self.remote.site or '+'}/{below_site}"

    async def subscribe(self, topics: Iterable[str], qos: int = 1) -> None:
        if refused := await self.client.subscribe([self.topic(each) for each in topics], Options(qos)):
            raise HeadendError(f"The broker refused a subscription to {refused[0]}. Check its ACL.")

    async def wait(self, condition: Callable[[], object]) -> None:
        """Looks again after each batch of messages. Only one task may wait at a time."""
        while not condition():
            await self._wakeup.wait()

    def take(self, message: aiomqtt.Message) -> None:
        name, _, topic = message.topic.value.removeprefix(f"{self.remote.mqtt.prefix}/").partition("/")
        site = self.sites.setdefault(name, SiteView(name))
        site.take(topic, message.payload)
        if self._listener:
            self._listener(site, topic, message.payload)
        self._wakeup.set()

    async def fetch(self, topics: Iterable[str]) -> None:
        """Subscribes, and takes in what is retained there."""
        await self.subscribe(topics, qos=0)  # at QoS 1 Mosquitto queues only 1,000, and drops the rest
        await self.client.round_trip()

    async def catch_up(self) -> None:
        """MQTT marks no end of the retained messages, so this goes by order, and then by content."""
        await self.fetch(RETAINED)
        if site := self.sites.get(self.remote.site or ""):
            await self.wait(lambda: site.devices is not None or not site.missing)
            await self.fetch_unseen_states(site)
        await self.wait(lambda: not any(site.missing for site in self.present()))

    async def fetch_unseen_states(self, site: SiteView) -> None:
        """RabbitMQ and AWS IoT send retained messages to exact topics only."""
        if unseen := [each for each in site.devices or () if each not in site.states and is_topic_level(each)]:
            await self.fetch(f"device/{device}/state" for device in unseen)

    def why_incomplete(self) -> str | None:
        """Why `catch_up` has not returned."""
        if (site := next((site for site in self.present() if site.missing), None)) is None:
            return None
        if not self.client.limits.has_retain:
            return _NO_RETAIN
        topic = f"{self.remote.mqtt.prefix}/{site.name}/{site.missing}"
        if alarm := site.refusal(topic.rpartition("/")[2]):
            return f"refuses the daemon's message on {topic} ({alarm}). Check its ACL and its maximum packet size."
        return (
            f"has nothing usable on {topic}."
            " Check the site's name, the prefix, the broker's ACL, and that the daemon has run."
        )

    def present(self) -> list[SiteView]:
        """Among all sites, one without a status is only what a removed site has left behind."""
        return [site for site in self.sites.values() if self.remote.site or site.status]


@asynccontextmanager
async def open_view(
    remote: Remote, listener: Listener | None = None, prepare: Callable[[View], Awaitable[None]] = View.catch_up
) -> AsyncIterator[View]:
    """Enters once `prepare` has completed the view, within `remote.timeout`.

    Any failure, then or later, is a HeadendError. Among all sites, one that stays incomplete does not hide the
    others: look at each one's `missing`.
    """
    view, broker = View(remote, listener), f"{remote.mqtt.host}:{remote.mqtt.port}"
    client_id = f"headendcli{secrets.token_hex(6)}"  # the daemon's own would disconnect the daemon
    problem: str | None = "does not answer (timed out). Check the broker and the network."
    try:
        with anyio.CancelScope(deadline=anyio.current_time() + remote.timeout) as connecting:
            async with connect(remote.mqtt, client_id, view.take) as view.client:
                deadline, connecting.deadline = connecting.deadline, float("inf")
                async with anyio.create_task_group() as tasks:
                    tasks.start_soon(view.client.connection.raise_when_lost)
                    with anyio.CancelScope(deadline=deadline) as preparing:
                        await prepare(view)
                    if preparing.cancelled_caught and (remote.site or not view.why_incomplete()):
                        problem = view.why_incomplete() or problem
                    else:
                        problem = None
                        yield view
                    tasks.cancel_scope.cancel()
    except (aiomqtt.MqttError, ExceptionGroup) as failure:
        error = failure.exceptions[0] if isinstance(failure, ExceptionGroup) else failure
        if not isinstance(error, aiomqtt.MqttError):
            raise error from error.__cause__  # the caller's own, which the task group has wrapped
        problem = f"cannot be used: {explain(error)}"
    if problem:
        raise HeadendError(f"The broker {broker} {problem.rstrip('.')}. {remote.advice}".rstrip())


async def with_site(remote: Remote) -> Remote:
    """Where no site is named, it is the broker's only one."""
    if remote.site:
        return remote
    async with open_view(remote, prepare=lambda view: view.fetch(["status"])) as view:
        names = sorted(site.name for site in view.present())
    if not names:
        raise no_sites(view)
    if len(names) > 1:
        raise HeadendError(f"The broker has {len(names)} sites: {', '.join(names)}. Choose one with --site.")
    return replace(remote, site=names[0])


async def current_states(remote: Remote) -> dict[str, State]:
    """By device. Raises HeadendError if those that the broker has may be old."""
    async with open_view(remote) as view:
        site = view.sites[str(remote.site)]
    if stale := site.why_stale(0):
        raise HeadendError(f"{stale}.")
    if alarm := site.refusal("state"):
        raise HeadendError(f"The broker refuses states ({alarm}), so those that it has may be old.")
    return {device: site.state(listing) for device, listing in (site.devices or {}).items()}


def no_sites(view: View) -> HeadendError:
    mqtt = view.remote.mqtt
    if not view.client.limits.has_retain:
        return HeadendError(f"The broker {mqtt.host}:{mqtt.port} {_NO_RETAIN}")
    return HeadendError(
        f"The broker {mqtt.host}:{mqtt.port} has no site under {values.quoted(mqtt.prefix)}."
        " Check the prefix, the broker's ACL, and that a daemon has run. RabbitMQ and AWS IoT need --site."
    )

"""Compares what the broker retains for the site with what it should, and corrects it.

It goes wrong by a will that comes late, another client's message, a broker that restores old data or lets messages
expire, and a device that was removed while the daemon had another journal.
"""

import json
import re
import time
from contextlib import suppress

import anyio
from aiomqtt import Message

from headend.bridges.mqtt.client import Client, Options
from headend.bridges.mqtt.outgoing import Outgoing
from headend.bridges.mqtt.sender import Sender
from headend.bridges.mqtt.topics import Topics
from headend.support.log import log

SETTLE = 1.0
"""An MQTT 3.1.1 broker sends our own messages back, so one that differs may only be followed by the current one."""
STATUS_INTERVAL, STATUS_TIMEOUT = 45.0, 3.0
_LEAVES = ("state", "availability")


class Audit:
    """It lasts for one connection."""

    def __init__(self, client: Client, outgoing: Outgoing, sender: Sender, topics: Topics) -> None:
        self._client, self._outgoing, self._sender, self._topics = client, outgoing, sender, topics
        of_site = {each for each in outgoing.retained_topics if each.rpartition("/")[0] == topics.root}
        filters = [topics.devices, topics.summary, *of_site, *(topics.device("+", leaf) for leaf in _LEAVES)]
        self.filters = dict.fromkeys([*filters, f"{topics.root}/onvif-ej/#"], Options(qos=0, no_local=True))
        self.filters[topics.status] = Options(qos=0)  # a late will has our client id, so `no_local` would hide it
        self._differing: dict[str, tuple[str, float]] = {}
        """By topic: what it should have held when something else was seen there, and since when."""
        self._has_seen_status = False

    def take(self, message: Message) -> None:
        topic = message.topic.value
        if not any(map(message.topic.matches, self.filters)):
            return  # it is for a bridge that has stopped
        self._has_seen_status |= topic == self._topics.status and message.retain and message.payload == b"online"
        if self._outgoing.payload(topic).encode() == message.payload:
            self._differing.pop(topic, None)
            return
        self._suspect(topic)
        if topic == self._topics.devices:  # RabbitMQ gives a wildcard no retained messages, but this names the devices
            with suppress(ValueError, TypeError, KeyError, RecursionError):
                for device in (each["id"] for each in json.loads(message.payload)):
                    if re.fullmatch(r"[\w-]{1,64}", device):
                        for leaf in _LEAVES:
                            if not self._outgoing.payload(orphan := self._topics.device(device, leaf)):
                                self._suspect(orphan)

    def correct(self) -> None:
        due = [topic for topic, (_, since) in self._differing.items() if time.monotonic() - since >= SETTLE]
        if wrong := [topic for topic in due if self._differing.pop(topic)[0] == self._outgoing.payload(topic)]:
            text = "Correcting what the broker has retained. If this goes on, another daemon has the same site"
            log.warning(text, topic=wrong[0], topics=len(wrong))
            for topic in wrong:
                self._outgoing.repeat(topic)

    async def check_status(self, may_subscribe: bool) -> None:
        """Repeats all state if `status` cannot be read back, because it has expired or the ACL hides it."""
        is_logged = False
        while True:
            await anyio.sleep(STATUS_INTERVAL)
            self._has_seen_status = False
            if may_subscribe:
                await self._client.subscribe([self._topics.status], Options(qos=0))
            await anyio.sleep(STATUS_TIMEOUT)
            if not self._has_seen_status:
                if not is_logged:
                    log.info("The site's status cannot be read back from the broker, so all state is repeated")
                is_logged = True
                self._outgoing.repeat_retained(with_low_priority=False)

    def _suspect(self, topic: str) -> None:
        if not self._sender.is_pending(topic):
            wanted, known = self._outgoing.payload(topic), self._differing.get(topic)
            self._differing[topic] = known if known and known[0] == wanted else (wanted, time.monotonic())

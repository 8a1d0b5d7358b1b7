"""Puts the site's state on its topics, and takes commands from them. Events go by the session's outbox."""

from collections.abc import Iterable
from contextlib import ExitStack, suppress

import aiomqtt

from headend.bridges.mqtt import responses
from headend.bridges.mqtt.session import Session
from headend.core.commands import Command
from headend.core.messages import DeviceState, Incidents, Inventory, Message
from headend.core.site import Site
from headend.support.errors import Refused
from headend.support.log import log
from headend.support.payloads import to_json
from headend.support.wire import Result

LONGEST_DEVICE_IN_TOPIC = 256
RETAINED_COMMAND = "A retained command is never run, as it would run again at every connect. Send it unretained."


async def run(site: Site, session: Session) -> None:
    topics = session.topics

    def publish(messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, DeviceState):
                session.outgoing.retain(topics.device(message.device, "state"), to_json(message.payload))
                availability = "online" if message.available else "offline"
                session.outgoing.retain(topics.device(message.device, "availability"), availability)
            elif isinstance(message, Incidents):
                session.outgoing.retain(topics.incidents, to_json(message.listing))
            elif isinstance(message, Inventory):
                owned = [topics.device(each, leaf) for each in message.drivers for leaf in ("state", "availability")]
                session.outgoing.own("site", [topics.devices, topics.incidents, *owned])
                session.outgoing.retain(topics.devices, to_json(message.listing()))

    def take_command(message: aiomqtt.Message) -> None:
        if message.retain and not message.payload:  # it only clears a retained command
            return
        log.debug("Command came over MQTT", topic=message.topic.value[:200], retained=message.retain)
        device, path = None, message.topic.value.removeprefix(f"{topics.root}/")
        if path.startswith("device/"):
            _, device, path = path.split("/", 2)
        verb, *rest = path.split("/", 1)
        name = rest[0] if rest else None

        def reply(result: Result) -> None:
            publish(subscription.take())  # so that the state is current by the time the result arrives
            try:
                reply_to = responses.reply_to(message, site.config)
            except Refused as cause:
                warnings = [*result.get("warnings", ()), f"The response topic was not used: {cause}"]
                reply_to, result = None, result | {"warnings": warnings}
            session.outgoing.send(topics.result(device and device[:LONGEST_DEVICE_IN_TOPIC]), to_json(result), reply_to)

        command = Command(device, reply, by="mqtt", action=(name or "") if verb == "do" else None)
        key = name if verb == "set" else None
        if message.retain:
            with suppress(Refused):
                command.read(key, message.payload)  # for its transaction
            command.fail(RETAINED_COMMAND)
        else:
            site.submit(command, key, message.payload)

    with site.message_bus.subscribe(DeviceState, Incidents, Inventory) as subscription, ExitStack() as stack:
        for commands in (topics.device("+", "set/#"), topics.device("+", "do/#"), f"{topics.root}/do/#"):
            stack.enter_context(session.subscribe(commands, take_command, marks_clearing=True))
        async for batch in subscription:
            publish(batch)

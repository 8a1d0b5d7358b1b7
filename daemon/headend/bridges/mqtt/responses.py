"""Which MQTT 5 Response Topics are used. The sender chooses one, but the daemon publishes with its own rights."""

import re

from aiomqtt import Message

from headend.bridges.mqtt.client import ReplyTo
from headend.config.homeassistant import HomeAssistantConfig
from headend.config.model import Config, MqttConfig
from headend.support import limits
from headend.support.errors import Refused

LONGEST_TOPIC, MOST_LEVELS = 1024, 32  # Mosquitto hangs up on a topic of over 200 levels
_DEFAULT_PREFIXES = (MqttConfig().prefix, HomeAssistantConfig().prefix)
# Another site on the broker may have other prefixes, so its topics are known only by their form.
_OF_ANY_SITE = re.compile(
    r"""
      .+/[^/]+/(status|devices|summary|incidents|event|info|history|history_request|bridge|bridge_seen|do/.+)
    | .+/[^/]+/device/[^/]+/(availability|state|event|result|(set|do)(/.*)?)
    | .+/onvif-ej(/.*)?
    | .+/[^/]+/[^/]+/config
    """,
    re.VERBOSE,
)


def reply_to(command: Message, config: Config) -> ReplyTo | None:
    """None if the command names no Response Topic. Raises Refused for one that must not be used."""
    if (topic := getattr(command.properties, "ResponseTopic", None)) is None:
        return None
    correlation = getattr(command.properties, "CorrelationData", None)
    if command.retain:
        raise Refused("the command is retained, and its sender may have gone long ago.")
    if not topic or not topic.isprintable() or topic.startswith("$") or {"+", "#"} & {*topic}:
        raise Refused("it must be printable text with no + or #, and must not begin with $.")
    if len(topic.encode()) > LONGEST_TOPIC or topic.count("/") >= MOST_LEVELS:
        raise Refused(f"it is longer than the limit of {LONGEST_TOPIC} bytes or {MOST_LEVELS} levels.")
    if len(correlation or b"") > limits.PAYLOAD_BYTES:
        raise Refused(f"the correlation data is larger than the limit of {limits.PAYLOAD_BYTES} bytes.")
    onvif = (config.real or config).onvif
    for prefix in (config.mqtt.prefix, config.homeassistant.prefix, onvif and onvif.prefix, *_DEFAULT_PREFIXES):
        if prefix and _as_routed(f"{topic}/").startswith(_as_routed(f"{prefix}/")):
            raise Refused(f"no reply may go under {prefix}/. Choose a topic elsewhere.")
    if _OF_ANY_SITE.fullmatch(topic) or _OF_ANY_SITE.fullmatch(_as_routed(topic)):
        raise Refused("it has the form of a site's, an ONVIF or a discovery topic. Choose another.")
    return ReplyTo(topic, correlation)


def _as_routed(topic: str) -> str:
    """To RabbitMQ, a dot and a slash are the same."""
    return topic.replace(".", "/")

"""Clears all that a broker retains for one site."""

from headend.client.view import Remote, open_view
from headend.config.model import MqttConfig
from headend.support.errors import HeadendError

TIMEOUT = 10.0


async def clear_retained(mqtt: MqttConfig, site: str) -> tuple[int, bool]:
    """Returns how many topics that were, and whether they said that the site is online. Raises HeadendError."""
    remote = Remote(mqtt, site, TIMEOUT)
    topics, was_online = await _retained(remote)
    async with open_view(remote, prepare=lambda view: view.client.round_trip()) as view:
        for topic in topics:
            await view.client.publish(view.topic(topic), "", retain=True)
    if left := (await _retained(remote))[0] if not was_online else []:  # MQTT 3.1.1 refuses without a word
        raise HeadendError(f"The broker would not clear {mqtt.prefix}/{site}/{left[0]}. Check its ACL.")
    return len(topics), was_online


async def _retained(remote: Remote) -> tuple[list[str], bool]:
    topics: dict[str, None] = {}
    async with open_view(
        remote, lambda _, topic, payload: topics.setdefault(topic), lambda view: view.fetch(["#"])
    ) as view:
        site = view.sites[str(remote.site)]
    return list(topics), site.is_online and not site.is_cut_off

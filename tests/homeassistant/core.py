"""A real Home Assistant core with MQTT and automations alone. It runs in .venv-homeassistant.

Usage: core.py CONFIG_DIR BROKER_PORT HTTP_PORT CONTROL_PORT. Each connection to the control port carries one JSON
line, `[method, arguments]`, and gets one back.
"""

import asyncio
import json
import logging
import signal
import sys

from homeassistant import bootstrap, config_entries, core, loader
from homeassistant.auth import auth_manager_from_config
from homeassistant.components.network import util as network
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.setup import async_setup_component

HOST = "127.0.0.1"


def stay_on_loopback(event, arguments):
    if event in ("socket.connect", "socket.bind", "socket.sendto") and isinstance(arguments[1], tuple):
        host = arguments[1][0]
    elif event == "socket.getaddrinfo":
        host = arguments[0]
    else:
        return
    if host != HOST and (event, arguments[1]) != ("socket.bind", ("", 0)):  # paho does that before it connects
        print(f"ERROR {event} to {host!r} was stopped", flush=True)
        raise PermissionError(host)


class Control:
    def __init__(self, hass):
        self.hass, self.notifications, self.events = hass, [], []
        hass.bus.async_listen("call_service", self._on_service)
        hass.bus.async_listen("state_changed", self._on_state)

    async def snapshot(self):
        devices = device_registry.async_get(self.hass).devices
        entities = {}
        for entry in entity_registry.async_get(self.hass).entities.values():
            if entry.platform == "mqtt":
                state = self.hass.states.get(entry.entity_id)
                entities[entry.entity_id] = {
                    **(state.attributes if state else {}),
                    "state": state and state.state,
                    "unique_id": entry.unique_id,
                    "disabled": entry.disabled,
                    "category": entry.entity_category,
                    "device": getattr(devices.get(entry.device_id), "name", None),
                }
        parents = {each.name: getattr(devices.get(each.via_device_id), "name", None) for each in devices.values()}
        return {"entities": entities, "parents": parents, "notifications": self.notifications, "events": self.events}

    async def call(self, domain, service, data):
        await self.hass.services.async_call(domain, service, data, blocking=True)

    async def enable_all(self):
        registry = entity_registry.async_get(self.hass)
        for entry in list(registry.entities.values()):
            registry.async_update_entity(entry.entity_id, disabled_by=None)

    @core.callback
    def _on_service(self, event):
        if event.data["domain"] == "persistent_notification":
            self.notifications.append(event.data["service_data"]["message"])

    @core.callback
    def _on_state(self, event):
        old, new = event.data["old_state"], event.data["new_state"]
        if old and new and new.domain == "event" and new.state not in ("unavailable", "unknown", old.state):
            self.events.append(new.attributes["seq"])  # as a plain state trigger sees them

    async def serve(self, reader, writer):
        method, arguments = json.loads(await reader.readline())
        try:
            writer.write(json.dumps(await getattr(self, method)(*arguments)).encode() + b"\n")
            await writer.drain()
        finally:
            writer.close()


async def main(folder, broker_port, http_port, control_port):
    hass = core.HomeAssistant(folder)
    loader.async_setup(hass)
    hass.config.skip_pip = True
    config = {"http": {"server_host": [HOST], "server_port": http_port}}
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await loader.async_get_custom_components(hass)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth_manager_from_config(hass, [], [])
    control = Control(hass)

    from homeassistant.components.mqtt import client
    from homeassistant.config import async_hass_config_yaml

    # Only waits are shortened.
    client.RECONNECT_INTERVAL_SECONDS = client.DISCOVERY_COOLDOWN = config_entries.RELOAD_AFTER_UPDATE_DELAY = 0.5
    config |= await async_hass_config_yaml(hass)
    is_new = not hass.config_entries.async_entries("mqtt")
    for domain in ("homeassistant", "http", "persistent_notification", "automation", *(() if is_new else ["mqtt"])):
        assert await async_setup_component(hass, domain, config), domain
    await hass.async_start()
    if is_new:
        flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
        answer = await hass.config_entries.flow.async_configure(flow["flow_id"], {"broker": HOST, "port": broker_port})
        assert answer["type"] == "create_entry", answer

    stopping = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stopping.set)
    async with await asyncio.start_server(control.serve, HOST, control_port):
        print("ready", flush=True)
        await stopping.wait()
    await hass.async_stop()


if __name__ == "__main__":
    sys.addaudithook(stay_on_loopback)
    network.async_get_source_ip = lambda target_ip: HOST  # it would connect a UDP socket to a public address
    logging.basicConfig(level=logging.WARNING, format="%(levelname)s %(name)s %(message)s")
    asyncio.run(main(sys.argv[1], *map(int, sys.argv[2:])))

"""An input module for mqtt-io whose pins are equalizers. Run as a script, it starts mqtt-io with itself added."""

import runpy
import threading
from pathlib import Path

from mqtt_io.modules import gpio
from status_read import Bus

REQUIREMENTS = ()
CONFIG_SCHEMA = {"dev": {"type": "string"}, "bus": {"type": "integer"}, "selects": {"type": "integer"}}


class GPIO(gpio.GenericGPIO):
    def setup_module(self):
        self.bus = Bus(self.config["dev"], self.config["bus"], self.config["selects"])
        self.lock = threading.Lock()  # mqtt-io reads a module's pins from a pool of threads

    def setup_pin(self, *_, **__):
        pass

    def set_pin(self, pin, value):
        raise NotImplementedError

    def get_pin(self, pin):
        with self.lock:
            return bool(self.bus.status(pin) & 1)


if __name__ == "__main__":
    gpio.__path__.append(str(Path(__file__).parent))
    runpy.run_module("mqtt_io", run_name="__main__")

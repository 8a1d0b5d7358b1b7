"""EL9115 and ISL59920 triple delay lines, which line up the colours of a KVM extender. Datasheet FN7441."""

from typing import Annotated

from headend.chips.codecs import Scale, Switch
from headend.chips.declarations import Bits, Data, PeriodicTask, Reading, Setting
from headend.chips.device import SelectedConfig
from headend.chips.driver import Driver, Sample, Signal
from headend.chips.port import SpiFraming
from headend.support.fields import Number, Seconds, within

COLOURS = {"red": 1, "green": 2, "blue": 3}  # 0 is a test register, and is never written
STEPS = 31
STEP_NS = 2.0


class DeskewConfig(SelectedConfig):
    step_ns: Annotated[Number, within(0.1, 10, "ns")] = STEP_NS
    """The delay of one step. The ISL59920's is assumed to be the EL9115's."""
    refresh_interval: Annotated[Seconds, within(0.1, 86400, "s")] = 10.0
    """How often the delays are written again, so that they come back after a power cut."""


class Deskew(Driver[DeskewConfig]):
    """The chip is write-only, so all that is known of it is what was last written."""

    models = ("EL9115", "ISL59920")
    kind = "deskew"
    bus_type = "spi"
    config_type = DeskewConfig
    framing = SpiFraming(
        select_active_high=False,
        write_mode=1,
        write_frame=lambda register, steps: bytes((register << 5 | steps,)),
    )
    watches_link = False
    readings = (Reading("verified", "Settings read back", Switch(), advanced=True),)

    def __init__(self, config: DeskewConfig) -> None:
        super().__init__(config)
        self._written: dict[int, int] = {}
        longest = round(STEPS * config.step_ns, 2)
        delay = Scale(0, longest, points=((0, 0), (STEPS, longest)))
        self.settings = tuple(
            Setting(
                f"{colour}_ns", f"{colour.title()} delay", delay, "ns", 0, bits=Bits(register, 4, 0, colour.title())
            )
            for colour, register in COLOURS.items()
        )
        self.periodic_tasks = (PeriodicTask("rewrite", config.refresh_interval, self._rewrite),)

    def poll(self) -> int:
        return 0

    def sample(self) -> Sample:
        return Sample(0, Signal.UNSEEN, {"verified": False}, dict(self._written))

    def registers(self) -> Data:
        return {"settings": self.decode(self._written), "verified": False}

    def _write(self, register: int, value: int) -> None:
        super()._write(register, value)
        self._written[register] = value

    def _rewrite(self) -> Data:
        for register, steps in self._written.items():
            self.port.write(register, steps)
        return {}

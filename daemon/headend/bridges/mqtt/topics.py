"""The names of a site's topics."""

from dataclasses import dataclass

from headend.config.model import Config


@dataclass(frozen=True)
class Topics:
    root: str

    @classmethod
    def of(cls, config: Config) -> "Topics":
        return cls(f"{config.mqtt.prefix}/{config.site}")

    @property
    def status(self) -> str:
        return f"{self.root}/status"

    @property
    def devices(self) -> str:
        return f"{self.root}/devices"

    @property
    def summary(self) -> str:
        return f"{self.root}/summary"

    @property
    def info(self) -> str:
        return f"{self.root}/info"

    @property
    def incidents(self) -> str:
        return f"{self.root}/incidents"

    @property
    def history(self) -> str:
        return f"{self.root}/history"

    @property
    def history_request(self) -> str:
        return f"{self.root}/history_request"

    def result(self, device: str | None) -> str:
        return f"{self.root}/result" if device is None else self.device(device, "result")

    def device(self, device: str, leaf: str) -> str:
        return f"{self.root}/device/{device}/{leaf}"

    def event(self, device: str | None) -> str:
        return self.device(device, "event") if device else f"{self.root}/event"

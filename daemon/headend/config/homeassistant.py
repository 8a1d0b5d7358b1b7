"""The `[homeassistant]` table."""

from headend.config.names import Topic
from headend.support.fields import Flag, Table


class HomeAssistantConfig(Table):
    enabled: Flag = True
    """Announce the site to Home Assistant. Turning this off removes what was announced."""
    prefix: Topic = "homeassistant"
    """Home Assistant's discovery prefix."""

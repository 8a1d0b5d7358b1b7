"""The `[homeassistant]` table."""

from typing import Annotated, Literal

from headend.config.names import Topic
from headend.support.fields import Flag, Table, one_of


class HomeAssistantConfig(Table):
    enabled: Flag = True
    """Announce the site to Home Assistant. Turning this off removes what was announced."""
    prefix: Topic = "homeassistant"
    """Home Assistant's discovery prefix."""
    entities: Annotated[Literal["all", "essential"], one_of(("all", "essential"))] = "all"
    """`all`, or `essential` for only what an operator uses: six at most for each device."""

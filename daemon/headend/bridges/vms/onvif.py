from headend.bridges.mqtt.session import Session
from headend.core.site import Site


async def run(site: Site, session: Session) -> None:
    pass

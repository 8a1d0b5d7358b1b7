import socket

from headend.bridges.mqtt.session import Session
from headend.core.site import Site


async def run(site: Site, session: Session, listener: socket.socket) -> None:
    pass

"""Claims the HTTP port before anything else starts, so that a taken one is a clear error."""

import errno
import socket

from headend.config.http import HttpConfig
from headend.support.errors import HeadendError


def listen(config: HttpConfig) -> socket.socket:
    address, port = config.address
    try:
        return socket.create_server((address, port), family=socket.AF_INET6 if ":" in address else socket.AF_INET)
    except OSError as error:
        cause = {
            errno.EADDRINUSE: f"port {port} is already in use. Stop what is using it, or choose another port.",
            errno.EADDRNOTAVAIL: f"{address} is no address of this machine.",
            errno.EACCES: f"port {port} needs privileges. Choose one above 1023.",
        }.get(error.errno or 0, f"{error.strerror}.")
        raise HeadendError(f"http.listen: cannot listen on {config.listen}: {cause}") from None

"""Field types for what becomes part of a topic or an address."""

import ipaddress
import re
from contextlib import suppress
from typing import Annotated

from pydantic import AfterValidator

from headend.support import values
from headend.support.errors import Refused
from headend.support.fields import Integer, Text, within

IDENTIFIER = "[A-Za-z0-9_-]{1,64}"


def identifier(text: str) -> str:
    """A name that can stand in a topic, a file name and a Home Assistant id."""
    if not re.fullmatch(IDENTIFIER, text):
        tidied = re.sub(r"[^A-Za-z0-9_-]+", "-", text).strip("-")[:64]
        offer = f' Try "{tidied}".' if tidied else ""
        raise Refused(f'must be 1 to 64 letters, digits, "-" and "_", not {values.quoted(text)}.{offer}')
    return text


def _topic(text: str) -> str:
    if not re.fullmatch(r"(?!\$)[^/+#]+(/[^/+#]+)*", text.rstrip("/")) or not text.isprintable() or len(text) > 200:
        raise Refused(
            f'must be a topic such as "cctv/headend", with no +, # or empty level, not {values.quoted(text)}.'
        )
    return text.rstrip("/")


def host(text: str) -> str:
    with suppress(ValueError):
        return str(ipaddress.ip_address(text.removeprefix("[").removesuffix("]")))
    if not re.fullmatch(r"[\w.-]+", text):  # it is not shown: a URL may hold a password
        raise Refused('must be a bare host name or address, such as "broker.example". The port has its own key.')
    try:
        text.encode("idna")
    except UnicodeError:
        raise Refused(f"is no host name: {values.quoted(text)}.") from None
    return text


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.casefold() == "localhost"


Identifier = Annotated[Text, AfterValidator(identifier)]
Topic = Annotated[Text, AfterValidator(_topic)]
Host = Annotated[Text, AfterValidator(host)]
PortNumber = Annotated[Integer, within(1, 65535)]

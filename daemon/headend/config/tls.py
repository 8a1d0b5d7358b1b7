"""How a server's certificate is verified, for the broker and for outputs."""

import hashlib
import re
import ssl
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Protocol

from pydantic import AfterValidator

from headend.support.errors import ConfigError, Refused
from headend.support.fields import Text

VERIFYING_KEYS = ("ca_file", "fingerprint", "server_name")
# As in Python's own default context.
_SYSTEM_FLAGS = ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN if sys.version_info >= (3, 13) else 0


def _fingerprint(text: str) -> str:
    digits = re.sub(r"(?i)^sha-?256( fingerprint)?[=:]|[:\s]", "", text)
    if not re.fullmatch(r"[0-9A-Fa-f]{64}", digits):
        raise Refused(
            'must be a SHA-256 fingerprint of 64 hex digits, as in "AB:12:...". Get it with:'
            " openssl x509 -noout -fingerprint -sha256 -in FILE"
        )
    return bytes.fromhex(digits).hex(":").upper()


Fingerprint = Annotated[Text, AfterValidator(_fingerprint)]


class Trust(Protocol):
    """A table with the verifying keys."""

    @property
    def ca_file(self) -> Path | None: ...
    @property
    def fingerprint(self) -> str | None: ...
    @property
    def server_name(self) -> str | None: ...


class CertificateRefused(ssl.SSLError):
    """Its text follows "the certificate was not accepted", or the like."""

    def __str__(self) -> str:
        return str(self.args[0])


def verifying_context(trust: Trust) -> ssl.SSLContext:
    """A handshake with the wrong server raises CertificateRefused, so nothing can be sent to it.

    Reads files, and may raise ConfigError.
    """
    context = _Context(ssl.PROTOCOL_TLS_CLIENT)
    context.trust = trust
    if trust.ca_file:
        # Not VERIFY_X509_STRICT, which refuses the many home-made authorities that state no key usage.
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        try:
            context.load_verify_locations(trust.ca_file)
        except ssl.SSLError:
            raise ConfigError(
                f"ca_file {trust.ca_file} cannot be used. It must be a certificate in PEM form."
            ) from None
        except OSError as error:
            raise ConfigError(f"ca_file {trust.ca_file} cannot be read: {error.strerror}.") from None
    elif trust.fingerprint:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE  # `_verified` compares the certificate
    else:
        context.verify_flags |= _SYSTEM_FLAGS
        context.load_default_certs()
    return context


class _Socket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        with _verified(self):
            super().do_handshake(block)


class _Object(ssl.SSLObject):
    def do_handshake(self) -> None:
        with _verified(self):
            super().do_handshake()


class _Context(ssl.SSLContext):
    """paho-mqtt wraps a socket and httpx a pair of buffers. Both ask for the name that they connect to."""

    trust: Trust
    sslsocket_class, sslobject_class = _Socket, _Object

    def wrap_socket(self, sock: Any, *, server_hostname: Any, **options: Any) -> ssl.SSLSocket:  # type: ignore[override]
        return super().wrap_socket(sock, server_hostname=self.trust.server_name or server_hostname, **options)

    def wrap_bio(
        self, incoming: Any, outgoing: Any, server_side: bool = False, server_hostname: Any = None, session: Any = None
    ) -> ssl.SSLObject:
        return super().wrap_bio(incoming, outgoing, server_side, self.trust.server_name or server_hostname, session)


@contextmanager
def _verified(connection: ssl.SSLSocket | ssl.SSLObject) -> Iterator[None]:
    assert isinstance(connection.context, _Context)
    try:
        yield
    except ssl.SSLCertVerificationError as error:
        cause, seen = error.verify_message.rstrip("."), _fingerprint_of(_refused_certificate(connection))
        raise CertificateRefused(
            f"({cause}). Its fingerprint is {seen}. Check ca_file and server_name, or if that is the right"
            " certificate, set fingerprint in place of ca_file"
        ) from None
    pinned = connection.context.trust.fingerprint
    if pinned and pinned != (seen := _fingerprint_of(connection.getpeercert(binary_form=True))):
        raise CertificateRefused(
            f"(it is not the one that fingerprint names). Its fingerprint is {seen}."
            " Change the key only if you know that the certificate was replaced"
        )


def _refused_certificate(connection: Any) -> bytes | None:
    """`getpeercert` needs a finished handshake, and this method is public only from Python 3.13."""
    chain = connection._sslobj.get_unverified_chain()
    return ssl.PEM_cert_to_DER_cert(chain[0].public_bytes()) if chain else None


def _fingerprint_of(certificate: bytes | None) -> str:
    return hashlib.sha256(certificate).digest().hex(":").upper() if certificate else "unknown"

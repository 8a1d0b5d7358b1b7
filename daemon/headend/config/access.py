"""Turns the config's passwords and certificates into what a client needs."""

import ssl

from headend.config.files import find_secret
from headend.config.model import MqttConfig
from headend.config.tls import verifying_context
from headend.support.errors import ConfigError


def mqtt_password(mqtt: MqttConfig) -> str | None:
    return find_secret("mqtt_password", mqtt.password_file, mqtt.password) if mqtt.username else None


def tls_context(mqtt: MqttConfig) -> ssl.SSLContext | None:
    return with_client_certificate(verifying_context(mqtt), mqtt) if mqtt.tls else None


def with_client_certificate(context: ssl.SSLContext, mqtt: MqttConfig) -> ssl.SSLContext:
    if mqtt.cert_file:
        try:
            # Without a password OpenSSL would stop to ask for one at the terminal.
            context.load_cert_chain(mqtt.cert_file, mqtt.key_file, password="")
        except OSError as error:
            files = f"cert_file {mqtt.cert_file}" + (f" with key_file {mqtt.key_file}" if mqtt.key_file else "")
            raise ConfigError(f"{files} {_unusable(error)}") from None
    return context


def _unusable(error: OSError) -> str:
    if isinstance(error, ssl.SSLError):
        return "cannot be used. It must be in PEM form, and a key must be unencrypted and match its certificate."
    return f"cannot be read: {error.strerror}."

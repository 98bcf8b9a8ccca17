"""Reaching a broker: TLS and SASL as kafka-python takes them, and a first contact that says what is wrong."""

import socket
import ssl
from contextlib import suppress
from typing import Any

from tailcast.streamer.config.addresses import split_address
from tailcast.streamer.config.kafka import Kafka, Tls
from tailcast.streamer.errors import DeniedError, UnavailableError, UsageError

_CONNECT_SECONDS = 3
# ApiVersions, version 0: the one request that a broker answers before it knows the client.
_GREETING = bytes.fromhex("0000000a 0012 0000 00000001 ffff")
_TLS_ALERT = b"\x15\x03"


def security_protocol(settings: Kafka) -> str:
    return "SASL_" * bool(settings.sasl) + ("SSL" if settings.tls else "PLAINTEXT")


def client_settings(settings: Kafka) -> dict[str, Any]:
    common: dict[str, Any] = {
        "bootstrap_servers": list(settings.brokers),
        "client_id": "tailcast",
        "bootstrap_timeout_ms": 10_000,
        "reconnect_backoff_max_ms": 1000,
        "security_protocol": security_protocol(settings),
        "ssl_context": tls_context(settings.tls) if settings.tls else None,
    }
    if sasl := settings.sasl:
        common |= {
            "sasl_mechanism": sasl.mechanism,
            "sasl_plain_username": sasl.username,
            "sasl_plain_password": sasl.password(),
        }
    return common


def tls_context(tls: Tls) -> ssl.SSLContext:
    """It always verifies the broker's certificate and name."""
    try:
        context = ssl.create_default_context(cafile=tls.ca)
    except OSError as error:
        raise UsageError(f"kafka.tls.ca: {tls.ca} is not a readable PEM certificate ({error.strerror})") from None
    if tls.certificate:
        try:
            # With None for a password, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(tls.certificate, tls.key, tls.password() or "")
        except OSError as error:
            raise UsageError(
                f"kafka.tls: cannot use the certificate {tls.certificate} with the key {tls.key or 'in that file'} "
                f"({error.strerror}); give a PEM pair, and the key's password if it has one"
            ) from None
    return context


def probe(settings: Kafka) -> None:
    """The clients take long to give up on a dead address or a failed handshake, and do not say why."""
    context, name = tls_context(settings.tls) if settings.tls else None, ",".join(settings.brokers)
    cause, refusal = "", None
    for broker in settings.brokers:
        try:
            if (refusal := _greet(*split_address(broker), context) or None) is None:
                return
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or str(error)
    if refusal:
        raise DeniedError(f"Kafka at {name}: {refusal}")
    raise UnavailableError(
        f"cannot reach a Kafka broker at {name} ({cause}); check the address, and that the broker is running"
        + " and takes TLS on that port" * bool(context)
    )


def _greet(host: str, port: int, context: ssl.SSLContext | None) -> str:
    """What stands in the way for good, if anything does."""
    with socket.create_connection((host, port), _CONNECT_SECONDS) as plain:
        try:
            with context.wrap_socket(plain, server_hostname=host) if context else plain as link:
                link.sendall(_GREETING)
                with suppress(TimeoutError):  # A busy broker is left to the client's own patience.
                    if link.recv(2) == _TLS_ALERT:
                        return "that port expects TLS; add `tls = true` to [kafka]"
        except ssl.SSLCertVerificationError as error:
            return (
                f"its certificate is not trusted ({error.verify_message.rstrip('.')}); name its authority as "
                "kafka.tls.ca, and the broker as its certificate does"
            )
        except ssl.SSLError as error:
            if "CERTIFICATE" not in str(error.reason) and "UNKNOWN_CA" not in str(error.reason):
                raise
            return f"it wants a client certificate that it trusts ({error.reason}); set kafka.tls.certificate and key"
    return ""

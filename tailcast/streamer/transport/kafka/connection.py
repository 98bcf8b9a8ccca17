"""Reaching a broker: TLS and SASL as kafka-python takes them."""

import ssl
from typing import Any

from tailcast.streamer.config.kafka import Kafka, Tls
from tailcast.streamer.core.errors import UsageError
from tailcast.streamer.transport.kafka.oauth import token_provider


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
    sasl = settings.sasl
    if sasl and sasl.mechanism == "OAUTHBEARER":
        provider = token_provider(sasl)
        provider.token()  # A refusal is raised here. On the client's own thread it would only be logged.
        common |= {"sasl_mechanism": sasl.mechanism, "sasl_oauth_token_provider": provider}
    elif sasl:
        common |= {
            "sasl_mechanism": sasl.mechanism,
            "sasl_plain_username": sasl.username,
            "sasl_plain_password": sasl.password(),
        }
    return common


def tls_context(tls: Tls, key: str = "kafka.tls") -> ssl.SSLContext:
    """It always verifies the server's certificate and name. `key` is how messages name the table."""
    try:
        context = ssl.create_default_context(cafile=tls.ca)
    except OSError as error:
        raise UsageError(f"{key}.ca: {tls.ca} is not a readable PEM certificate ({error.strerror})") from None
    if tls.certificate:
        try:
            # With None for a password, OpenSSL would ask for one at the terminal.
            context.load_cert_chain(tls.certificate, tls.key, tls.password() or "")
        except OSError as error:
            raise UsageError(
                f"{key}: cannot use the certificate {tls.certificate} with the key {tls.key or 'in that file'} "
                f"({error.strerror}); give a PEM pair, and the key's password if it has one"
            ) from None
    return context

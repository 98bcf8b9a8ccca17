"""A first contact that says what is wrong. The clients take long to give up on a dead address, a failed
handshake or a refused password, and do not say why."""

import re
import socket
import ssl
import struct
from contextlib import suppress

from kafka import errors
from kafka.net.sasl import get_sasl_mechanism

from tailcast.streamer.config.addresses import split_address
from tailcast.streamer.config.kafka import Kafka
from tailcast.streamer.core.errors import DeniedError, UnavailableError
from tailcast.streamer.transport.kafka.calls import LOGIN_REFUSED
from tailcast.streamer.transport.kafka.connection import client_settings, tls_context

_CONNECT_SECONDS = 3
# A request's key and version. These three are all that a broker answers before it knows the client.
_API_VERSIONS, _SASL_HANDSHAKE, _SASL_AUTHENTICATE = (18, 0), (17, 1), (36, 0)
_TLS_ALERT = b"\x15\x03"
_LONGEST_ANSWER = 1 << 16
_TOKEN_REFUSED = "the token was refused; check its expiry, audience and scope, and [kafka.sasl]"


class _RefusedError(Exception):
    """Something stands in the way for good."""


def probe(settings: Kafka, log_in: bool = False) -> None:
    """Return as soon as one broker has nothing against this client."""
    name, cause, refusal = ",".join(settings.brokers), "", None
    for broker in settings.brokers:
        try:
            return _greet(settings, *split_address(broker), log_in)
        except _RefusedError as error:
            refusal = error
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or str(error)
    if refusal:
        raise DeniedError(f"Kafka at {name}: {refusal}")
    raise UnavailableError(
        f"cannot reach a Kafka broker at {name} ({cause}); check the address, and that the broker is running"
        + " and takes TLS on that port" * bool(settings.tls)
    )


def _greet(settings: Kafka, host: str, port: int, log_in: bool) -> None:
    context = tls_context(settings.tls) if settings.tls else None
    with socket.create_connection((host, port), _CONNECT_SECONDS) as plain:
        try:
            with (
                context.wrap_socket(plain, server_hostname=host) if context else plain as link,
                suppress(TimeoutError),  # A busy broker is left to the client's own patience.
            ):
                _ask(link, _API_VERSIONS)
                if log_in:
                    _log_in(link, settings, host)
        except ssl.SSLCertVerificationError as error:
            raise _RefusedError(
                f"its certificate is not trusted ({error.verify_message.rstrip('.')}); name its authority as "
                "kafka.tls.ca, and the broker as its certificate does"
            ) from None
        except ssl.SSLError as error:
            if "CERTIFICATE" not in str(error.reason) and "UNKNOWN_CA" not in str(error.reason):
                raise
            raise _RefusedError(
                f"it wants a client certificate that it trusts ({error.reason}); set kafka.tls.certificate and key"
            ) from None


def _log_in(link: socket.socket, settings: Kafka, host: str) -> None:
    wanted = settings.sasl.mechanism if settings.sasl else ""
    code, answer = _ask(link, _SASL_HANDSHAKE, struct.pack(">h", len(wanted)) + wanted.encode())
    if code == errors.UnsupportedSaslMechanismError.errno:
        offered = b", ".join(re.findall(rb"[A-Z0-9_-]{3,}", answer)).decode()
        cure = "choose one as kafka.sasl.mechanism" if wanted else "add [kafka.sasl]"
        raise _RefusedError(f"that port expects SASL, by {offered}; {cure}")
    if wanted and code == errors.IllegalSaslStateError.errno:
        raise _RefusedError("that port takes no SASL; use another, or remove [kafka.sasl]")
    if not wanted or code:
        return
    mechanism = get_sasl_mechanism(wanted)(host=host, **client_settings(settings))
    while not code and not mechanism.is_done():
        token = mechanism.auth_bytes()
        code, answer = _ask(link, _SASL_AUTHENTICATE, struct.pack(">i", len(token)) + token)
        if code == errors.SaslAuthenticationFailedError.errno:
            raise _RefusedError(_TOKEN_REFUSED if wanted == "OAUTHBEARER" else LOGIN_REFUSED)
        if not code:  # A message, which may be null, and then the broker's token with its length.
            mechanism.receive(answer[2 + max(int.from_bytes(answer[:2], signed=True), 0) + 4 :])


def _ask(link: socket.socket, kind: tuple[int, int], body: bytes = b"") -> tuple[int, bytes]:
    """The answer's error code, and what follows it."""
    request = struct.pack(">hhih", *kind, 1, -1) + body
    link.sendall(struct.pack(">i", len(request)) + request)
    with link.makefile("rb") as stream:
        if (start := stream.read(4)).startswith(_TLS_ALERT):
            raise _RefusedError("that port expects TLS; add `tls = true` to [kafka]")
        if not 6 <= (size := int.from_bytes(start)) <= _LONGEST_ANSWER or len(answer := stream.read(size)) < size:
            raise ConnectionError("it does not answer as Kafka does")
    return int.from_bytes(answer[4:6], signed=True), answer[6:]

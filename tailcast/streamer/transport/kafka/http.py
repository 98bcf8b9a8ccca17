"""Requests to the services beside the brokers: a schema registry, or an issuer of tokens."""

import base64
import http.client
import json
import ssl
import urllib.error
import urllib.request
from collections.abc import Mapping
from typing import Any

from tailcast.streamer.core.errors import DeniedError, UnavailableError

_TIMEOUT_SECONDS = 10
_LONGEST_ANSWER = 16 << 20


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would send the login on to wherever a redirect leads."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


def basic_login(username: str, password: str) -> dict[str, str]:
    return {"Authorization": "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()}


def fetch_json(
    service: str, url: str, headers: Mapping[str, str], tls: ssl.SSLContext | None, body: bytes | None = None
) -> tuple[int, Any]:
    """The status, and the answer if it is JSON. `service` is how messages name the server."""
    opener = urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=tls))
    try:
        try:
            response = opener.open(urllib.request.Request(url, body, dict(headers)), timeout=_TIMEOUT_SECONDS)
        except urllib.error.HTTPError as refusal:
            response = refusal
        with response:
            status = response.status
            data = response.read(_LONGEST_ANSWER)
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise DeniedError(f"{service}: its certificate is not trusted ({cause.verify_message})") from None
        raise UnavailableError(f"cannot reach {service} ({getattr(cause, 'strerror', None) or cause})") from None
    except ValueError:  # Its message would quote the header.
        raise DeniedError(f"{service}: the login holds a character that HTTP does not allow") from None
    try:
        return status, json.loads(data)
    except (ValueError, RecursionError):
        return status, None

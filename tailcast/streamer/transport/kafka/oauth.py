"""Tokens for SASL OAUTHBEARER: from a file that another program renews, or by OAuth's client credentials grant."""

import base64
import json
import ssl
import threading
import time
from contextlib import suppress
from urllib.parse import quote, urlencode

from kafka.net.sasl.oauth import AbstractTokenProvider

from tailcast.streamer.config.kafka import Sasl, first_line
from tailcast.streamer.core.errors import DeniedError, UnavailableError, UsageError, brief
from tailcast.streamer.transport.kafka.http import basic_login, fetch_json

_ASSUMED_LIFE_SECONDS = 300
_providers: dict[str, "TokenProvider"] = {}


def token_provider(sasl: Sasl) -> "TokenProvider":
    """All connections of a login share one, so that the issuer is asked once for each token."""
    return _providers.setdefault(sasl.model_dump_json(), TokenProvider(sasl))


class TokenProvider(AbstractTokenProvider):  # type: ignore[misc]
    """Keeps a token, and gets a new one when half of its life has passed."""

    def __init__(self, sasl: Sasl) -> None:
        self._sasl = sasl
        self._token = ""
        self._renew_at = self._expires_at = 0.0
        self._lock = threading.Lock()

    def token(self) -> str:
        return self.token_and_expiry()[0]

    def extensions(self) -> dict[str, str]:
        return self._sasl.extensions

    def token_and_expiry(self) -> tuple[str, float]:
        """The expiry is in seconds since 1970."""
        if self._sasl.token_file:
            token = first_line(self._sasl.token_file, "token").strip()
            return token, _expiry_of(token)
        with self._lock:
            if time.time() >= self._renew_at:
                try:
                    self._token, self._expires_at = self._request()
                except UnavailableError:
                    if time.time() >= self._expires_at:
                        raise
                self._renew_at = (time.time() + self._expires_at) / 2
            return self._token, self._expires_at

    def _request(self) -> tuple[str, float]:
        sasl = self._sasl
        assert sasl.token_url and sasl.username
        service = f"the issuer of tokens at {sasl.token_url}"
        try:
            tls = ssl.create_default_context(cafile=sasl.token_ca)
        except OSError as error:
            raise UsageError(f"kafka.sasl.token_ca: {sasl.token_ca} cannot be read ({error.strerror})") from None
        form = {"grant_type": "client_credentials"} | ({"scope": sasl.scope} if sasl.scope else {})
        # RFC 6749 has the id and the secret escaped before they are joined.
        login = basic_login(quote(sasl.username, safe=""), quote(sasl.password() or "", safe=""))
        status, answer = fetch_json(service, sasl.token_url, login, tls, urlencode(form).encode())
        answer = answer if isinstance(answer, dict) else {}
        if status in (400, 401, 403):
            raise DeniedError(
                f"{service} refused the client ({brief(answer.get('error', status))}); check `username`, the "
                "password and `scope` in [kafka.sasl]"
            )
        if status != 200 or not isinstance(token := answer.get("access_token"), str):
            raise UnavailableError(f"{service} answered {status}, with no token; check kafka.sasl.token_url")
        with suppress(KeyError, TypeError, ValueError):
            return token, time.time() + float(answer["expires_in"])
        return token, _expiry_of(token)


def _expiry_of(token: str) -> float:
    """A JSON Web Token states it. Any other kind is renewed often."""
    with suppress(IndexError, KeyError, TypeError, ValueError):
        claims = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        return float(claims["exp"])
    return time.time() + _ASSUMED_LIFE_SECONDS

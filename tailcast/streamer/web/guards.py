"""Who may ask. A browser sends requests for any page that it has open, so being on loopback proves little."""

import base64
import hmac
import ipaddress
import os
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tailcast.streamer.core.errors import UsageError

HEALTH_CHECKS = ("/healthz", "/readyz")
_POSTS_THAT_ONLY_READ = ("/api/what-if",)
_SHORTEST_TOKEN = 16
_HEADERS = [
    (name.encode(), value.encode())
    for name, value in {
        # plotly styles its charts inline.
        "content-security-policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
        "cross-origin-resource-policy": "same-origin",
        "x-content-type-options": "nosniff",
        "referrer-policy": "same-origin",
        "cache-control": "no-cache, private",
    }.items()
]


class Tokens(NamedTuple):
    """The token that can read and post, and the one that can only read. Either may be unset."""

    full: str | None = None
    read_only: str | None = None


def read_tokens() -> Tokens:
    tokens = Tokens(read_token(), read_token("TAILCAST_READ_TOKEN"))
    if tokens.full and tokens.full == tokens.read_only:
        raise UsageError("TAILCAST_READ_TOKEN is the same as TAILCAST_TOKEN, so it could post; make another")
    return tokens


def read_token(variable: str = "TAILCAST_TOKEN") -> str | None:
    token, source = os.environ.get(variable), variable
    if path := os.environ.get(f"{variable}_FILE"):
        if token:
            raise UsageError(f"both {variable} and {variable}_FILE are set; keep one")
        try:
            token, source = Path(path).read_text(encoding="utf-8-sig", errors="replace"), path
        except OSError as error:
            raise UsageError(f"cannot read {variable}_FILE, {path}: {error.strerror}") from None
    elif not token:
        return None
    token = token.strip()
    if len(token) < _SHORTEST_TOKEN or not all("!" <= character <= "~" for character in token):
        raise UsageError(
            f"the token in {source} must be {_SHORTEST_TOKEN} or more ASCII characters without spaces; "
            "`openssl rand -hex 24` makes one"
        )
    return token


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.removesuffix(".").rpartition(".")[2] == "localhost"


class Guard:
    """Refuses requests from other sites or without the token, and adds the security headers."""

    def __init__(self, app: ASGIApp, tokens: Tokens, own_host: str) -> None:
        self._app, self._tokens, self._own_host = app, tokens, own_host.lower()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), *_HEADERS]
            await send(message)

        refusal = None if scope["path"] in HEALTH_CHECKS else self._refusal(scope)
        await (refusal or self._app)(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> Response | None:
        method, headers = scope["method"], Headers(scope=scope)
        # Another site can point its own name at 127.0.0.1. It cannot make the browser call it anything else.
        if not any(self._tokens) and not self._is_local(headers.get("host", "")):
            return _refuse(403, "without a token this server answers only as localhost; set TAILCAST_TOKEN")
        if _is_from_another_site(method, headers):
            return _refuse(403, "a page from another site may not use this server")
        offered = _offered(headers)
        if not any(self._tokens) or _matches(offered, self._tokens.full):
            return None
        if not _matches(offered, self._tokens.read_only):
            text = "send the token as `Authorization: Bearer TOKEN`; in a browser it is the password, with any name"
            return _refuse(401, text, {"www-authenticate": 'Basic realm="tailcast"'})
        if method not in ("GET", "HEAD") and scope["path"] not in _POSTS_THAT_ONLY_READ:
            return _refuse(403, "this token can only read; posting needs the one in TAILCAST_TOKEN")
        return None

    def _is_local(self, authority: str) -> bool:
        try:
            host = urlsplit(f"//{authority}").hostname or ""
        except ValueError:
            return False
        return host == self._own_host or is_loopback(host)


def _is_from_another_site(method: str, headers: Headers) -> bool:
    """Browsers say where a request comes from, in Sec-Fetch-Site where the address is secure, or else in Origin."""
    if site := headers.get("sec-fetch-site"):
        follows_link = method == "GET" and headers.get("sec-fetch-dest") == "document"
        return site not in ("same-origin", "none") and not follows_link
    origin = headers.get("origin")
    return origin is not None and origin.partition("://")[2].lower() != headers.get("host", "").lower()


def _matches(offered: bytes, token: str | None) -> bool:
    return token is not None and hmac.compare_digest(offered, token.encode())


def _offered(headers: Headers) -> bytes:
    scheme, _, value = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(value).partition(b":")[2]
        except ValueError:
            return b""
    return value.strip().encode() if scheme.lower() == "bearer" else b""


def _refuse(status: int, detail: str, headers: dict[str, str] | None = None) -> Response:
    return JSONResponse({"detail": detail}, status, headers)

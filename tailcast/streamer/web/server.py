"""The listening socket, and the thread that serves it."""

import asyncio
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

import structlog
import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from tailcast.streamer.config.addresses import join_address, split_address
from tailcast.streamer.core.errors import TailcastError, UsageError
from tailcast.streamer.web.guards import Guard, is_loopback, read_tokens

log = structlog.get_logger()

MOST_CONNECTIONS = 200
_BACKLOG = 128


class _Connection(H11Protocol):
    """Clients that connect and then stall must not use up the file descriptors that the pipelines need."""

    active_at = 0.0

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self.active_at = time.monotonic()
        live = [c for c in self.connections if isinstance(c, _Connection) and not c.transport.is_closing()]
        if len(live) > MOST_CONNECTIONS:
            min(live, key=lambda c: (c.is_answering(), c.active_at)).transport.abort()

    def data_received(self, data: bytes) -> None:
        self.active_at = time.monotonic()
        super().data_received(data)

    def is_answering(self) -> bool:
        """Streams are few, and keep their place. So does a connection that is too new to have spoken."""
        cycle = self.cycle
        streaming = cycle is not None and cycle.response_started and not cycle.response_complete
        return streaming or time.monotonic() - self.active_at < 1


@contextmanager
def serving(address: str, app: ASGIApp) -> Iterator[str]:
    """Gives the URL."""
    host, port = split_address(address)
    tokens = read_tokens()
    with closing(_listen(host, port, any(tokens))) as listener:
        settings = uvicorn.Config(
            Guard(app, tokens, host),
            http=_Connection,
            ws="none",
            lifespan="off",
            backlog=_BACKLOG,
            log_config=None,
            log_level="error",  # Anyone who can connect could fill the log with warnings.
            access_log=False,
            server_header=False,
            proxy_headers=False,
        )
        server = uvicorn.Server(settings)
        thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
        thread.start()
        url = f"http://{join_address(host, listener.getsockname()[1])}"
        log.info("serving the dashboard, the API and /metrics", url=url, needs_token=any(tokens))
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join(2)


def _listen(host: str, port: int, has_token: bool) -> socket.socket:
    address, family = join_address(host, port), socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        found = str(socket.getaddrinfo(host, port, family, socket.SOCK_STREAM)[0][4][0])
        if not has_token and not is_loopback(found):
            raise UsageError(
                f"`http` is {address}, which other machines can reach, so it needs a token: set TAILCAST_TOKEN or "
                f'TAILCAST_TOKEN_FILE, or use "127.0.0.1:{port}"'
            )
        return socket.create_server((found, port), family=family, backlog=_BACKLOG)
    except (OSError, UnicodeError) as error:
        reason = getattr(error, "strerror", None) or "not a host name"
        raise TailcastError(f"cannot listen on {address} ({reason}); choose another `http` address") from None

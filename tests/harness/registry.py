"""A real schema registry, Apicurio, through its interface that follows Confluent's; and a gate to stand before it."""

import http.client
import http.server
import shutil
import subprocess
import tarfile
import tempfile
import threading
from pathlib import Path

from deploy.broker.local_broker import HOME, free_port
from tests.harness.daemon import wait_for

_VERSION = "2.3.1.Final"
_PATH = "/apis/ccompat/v6"


class Apicurio:
    """It keeps its schemas in memory."""

    def __init__(self, folder):
        self.port = free_port()
        self.url = f"http://127.0.0.1:{self.port}{_PATH}"
        log = folder / "registry.log"
        java = ["java", "-Xmx256m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-Dquarkus.http.host=127.0.0.1"]
        command = [*java, f"-Dquarkus.http.port={self.port}", "-jar", _fetched_jar()]
        with log.open("wb") as file:
            self._process = subprocess.Popen(command, cwd=folder, stdout=file, stderr=file)
        wait_for(lambda: "Using In Memory" in log.read_text() or self._process.poll() is not None, "the registry")
        assert self._process.poll() is None, log.read_text()[-2000:]

    def stop(self):
        self._process.kill()
        self._process.wait()


def _fetched_jar():
    folder = HOME / f"apicurio-{_VERSION}"
    if not folder.is_dir():
        HOME.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=HOME) as staging:
            artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{_VERSION}:tar.gz:all"
            subprocess.run(
                ["mvn", "-q", "-B", "dependency:copy", artifact, "-DoutputDirectory=."], cwd=staging, check=True
            )
            with tarfile.open(next(Path(staging).glob("*.tar.gz"))) as archive:
                archive.extractall(Path(staging, "unpacked"), filter="data")
            shutil.move(Path(staging, "unpacked"), folder)
    return next(folder.glob("*-runner.jar"))


class Gate:
    """Passes requests on to a registry. It can ask for a login, speak TLS, or give an answer of its own."""

    def __init__(self, registry, authorization=None, tls=None):
        self.answer = None
        """A status and a body to give in the registry's place, or "hang up"."""
        gate = self

        class Handler(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                if gate.answer == "hang up":
                    return
                is_allowed = authorization in (None, self.headers["Authorization"])
                status, body = (gate.answer or _get(registry.port, self.path)) if is_allowed else (401, b"")
                self.send_response(status)
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        self.url = f"http{'s' * bool(tls)}://127.0.0.1:{self._server.server_port}{_PATH}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()


def _get(port, path):
    connection = http.client.HTTPConnection("127.0.0.1", port)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read()
    finally:
        connection.close()

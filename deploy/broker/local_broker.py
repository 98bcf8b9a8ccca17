"""A single Apache Kafka broker on loopback, run from its Maven artifacts. For trials and tests only.

python deploy/broker/local_broker.py start|stop [--port PORT] [--dir DIR]
"""

import argparse
import base64
import hashlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Mapping
from pathlib import Path

POM = Path(__file__).resolve().with_name("pom.xml")
HOME = POM.parents[2] / ".broker"
_START_SECONDS = 120
_STOP_SECONDS = 30
_PROPERTIES = """\
process.roles=broker,controller
node.id=1
listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}{listeners}
advertised.listeners=PLAINTEXT://127.0.0.1:{port},CONTROLLER://127.0.0.1:{controller_port}{listeners}
controller.listener.names=CONTROLLER
controller.quorum.voters=1@127.0.0.1:{controller_port}
log.dirs=data
offsets.topic.replication.factor=1
offsets.topic.num.partitions=1
transaction.state.log.replication.factor=1
transaction.state.log.min.isr=1
transaction.state.log.num.partitions=1
share.coordinator.state.topic.replication.factor=1
share.coordinator.state.topic.min.isr=1
group.initial.rebalance.delay.ms=0
group.min.session.timeout.ms=1000
"""


class BrokerError(Exception):
    """The broker could not be fetched or started."""

    pass


def missing_tool() -> str | None:
    if shutil.which("java") is None:
        return "Java 17 or later is needed to run Kafka, and `java` is not on the PATH"
    if not _jars_folder().is_dir() and shutil.which("mvn") is None:
        return "Maven is needed to fetch Kafka, and `mvn` is not on the PATH"
    return None


_ports_given: set[int] = set()


def free_port() -> int:
    """Never the same one twice: the system may offer a port again before its broker has started."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as listener:
            port = int(listener.getsockname()[1])
        if port not in _ports_given:
            _ports_given.add(port)
            return port


class Broker:
    """One Kafka process on loopback, with its data in a folder."""

    def __init__(self, folder: Path, port: int, listeners: Mapping[str, int] | None = None, more: str = "") -> None:
        """`listeners` are the ports of others beside the plain one, and `more` is lines of server.properties."""
        self.folder, self.port = folder.resolve(), port
        self._listeners = "".join(f",{name}://127.0.0.1:{number}" for name, number in (listeners or {}).items())
        self._more = more
        self.address = f"127.0.0.1:{port}"
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._properties = self.folder / "server.properties"
        self._log = self.folder / "broker.log"
        self._pid = self.folder / "pid"

    def start(self) -> None:
        """Return when it takes requests. Topics outlive a stop; remove the folder to start empty."""
        if self._running_pid() is not None:
            return
        if problem := missing_tool():
            raise BrokerError(problem)
        if problem := self._port_problem():
            raise BrokerError(f"cannot listen on {self.address}: {problem}")
        java = ["java", "-Xmx512m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", f"{fetch_jars()}/*"]
        self.folder.mkdir(parents=True, exist_ok=True)
        properties = _PROPERTIES.format(port=self.port, controller_port=free_port(), listeners=self._listeners)
        self._properties.write_text(properties + self._more)
        if not (self.folder / "data" / "meta.properties").exists():
            formatting = ["kafka.tools.StorageTool", "format", f"--cluster-id={self.cluster_id}"]
            _run([*java, *formatting, "-c", str(self._properties)], self.folder)
        with self._log.open("wb") as log:
            process = subprocess.Popen(
                [*java, "kafka.Kafka", str(self._properties)],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        self._pid.write_text(str(process.pid))
        deadline = time.monotonic() + _START_SECONDS
        while b"Kafka Server started" not in self._log.read_bytes():
            if process.poll() is not None or time.monotonic() > deadline:
                process.kill()
                raise BrokerError(f"the broker did not start; see {self._log}")
            time.sleep(0.1)

    def stop(self, how: signal.Signals = signal.SIGTERM) -> bool:
        """Return whether it was running."""
        pid = self._running_pid()
        if pid is not None:
            os.kill(pid, how)
            deadline = time.monotonic() + _STOP_SECONDS
            while self._running_pid() is not None:
                if time.monotonic() > deadline:
                    os.kill(pid, signal.SIGKILL)
                time.sleep(0.1)
            while self._port_problem() and time.monotonic() < deadline:  # A killed process's sockets outlast its name.
                time.sleep(0.1)
        self._pid.unlink(missing_ok=True)
        return pid is not None

    def _port_problem(self) -> str | None:
        try:
            socket.create_server(("127.0.0.1", self.port)).close()
        except OSError as error:
            return error.strerror
        return None

    def _running_pid(self) -> int | None:
        """The system reuses process ids, so the process must also name this broker's properties."""
        if not self._pid.exists():
            return None
        pid = int(self._pid.read_text())
        if Path("/proc/self").exists():
            try:
                command = Path(f"/proc/{pid}/cmdline").read_text()
            except OSError:
                return None
        else:
            command = subprocess.run(
                ["ps", "-ww", "-o", "args=", "-p", str(pid)], capture_output=True, text=True
            ).stdout
        return pid if str(self._properties) in command else None


def _jars_folder() -> Path:
    return HOME / f"jars-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"


def fetch_jars() -> Path:
    jars = _jars_folder()
    if not jars.is_dir():
        print("Fetching Apache Kafka with Maven, once...", file=sys.stderr)
        HOME.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=HOME) as staging:
            _run(
                [
                    "mvn",
                    "-q",
                    "-B",
                    "-f",
                    str(POM),
                    "dependency:copy-dependencies",
                    f"-DoutputDirectory={staging}/jars",
                ],
                HOME,
            )
            if not jars.is_dir():  # Another process may have fetched them meanwhile.
                Path(staging, "jars").rename(jars)
    return jars


def _run(command: list[str], folder: Path) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise BrokerError(f"{command[0]} failed:\n{(done.stdout + done.stderr)[-2000:]}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Start or stop a local Apache Kafka broker.")
    parser.add_argument("action", choices=["start", "stop"])
    parser.add_argument("--port", type=int, default=9092)
    parser.add_argument("--dir", type=Path, default=HOME / "local")
    arguments = parser.parse_args()
    broker = Broker(arguments.dir, arguments.port)
    try:
        if arguments.action == "start":
            broker.start()
            print(f"Kafka is ready on {broker.address}.")
        else:
            print("Kafka has stopped." if broker.stop() else "Kafka was not running.")
    except BrokerError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()

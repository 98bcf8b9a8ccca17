"""The command as a real process."""

import json
import subprocess
import sys
import time
import urllib.error
import urllib.request
from pathlib import Path

COMMAND = Path(sys.executable).with_name("tailcast")


def wait_for(condition, what, seconds=400):
    """The limit is generous, since the first run compiles kernels."""
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.01)
    return found


class Daemon:
    def __init__(self, folder, log, arguments):
        self._log = log
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                [COMMAND, *map(str, arguments)], cwd=folder, stdout=subprocess.DEVNULL, stderr=file
            )

    @property
    def stderr(self):
        return self._log.read_text()

    def events(self, text=""):
        """Every whole line of the log must be JSON, a final error aside."""
        lines = [line for line in self.stderr.split("\n")[:-1] if not line.startswith("error: ")]
        return [event for event in map(json.loads, lines) if text in event["event"]]

    def wait_until(self, condition, what):
        def holds():
            found = condition()
            assert found or self.process.poll() is None, f"the daemon ended before {what}:\n{self.stderr}"
            return found

        return wait_for(holds, what)

    def wait_for_event(self, text):
        return self.wait_until(lambda: self.events(text), text)[0]

    def get(self, path):
        url = self.wait_for_event("serving")["url"] + path
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def terminate(self):
        self.process.terminate()
        return self.process.wait(90)

    def kill(self):
        self.process.kill()
        self.process.wait()

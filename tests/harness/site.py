"""The daemon in a thread of the test, with a client for its server."""

import threading
from contextlib import contextmanager

import httpx

from tailcast.streamer.config.loading import load_config
from tailcast.streamer.daemon.service import run_daemon
from tests.harness.command import pipeline, read_jsonl, write_config
from tests.harness.daemon import wait_for
from tests.harness.series import HEADER

HTTP = 'http = "127.0.0.1:0"\n'
EWMA = '[[pipeline.model]]\nkind = "ewma"\nwarmup = 20\n'
TOKEN = "a-token-for-the-tests"


def prepare(folder, lines, top="", **keys):
    """A config of one pipeline from prices.csv to out.jsonl."""
    (folder / "prices.csv").write_text(HEADER + "".join(lines), encoding="utf-8")
    return write_config(folder, pipeline(**{"models": EWMA} | keys), top=HTTP + top)


def connect(url, **settings):
    return httpx.Client(base_url=url, trust_env=False, timeout=120, **settings)


class Served:
    def __init__(self, folder, site, client, is_running):
        self.folder, self.site, self.client, self.url, self._is_running = folder, site, client, site.url, is_running

    def get(self, path, **query):
        response = self.client.get(path, params=query)
        assert response.status_code == 200, response.text
        return response.json()

    def post(self, content, **query):
        return self.client.post("/api/observations", json=content, params=query)

    def append(self, lines):
        with (self.folder / "prices.csv").open("a", encoding="utf-8") as file:
            file.write("".join(lines))

    def wait_for(self, condition, what):
        def holds():
            assert self._is_running(), f"the daemon ended before {what}"
            return condition()

        return wait_for(holds, what)

    def wait_for_records(self, count):
        """Until this run has committed that many, dead letters included."""

        def committed():
            families = (self.site.metrics.observations.collect(), self.site.metrics.dead_letters.collect())
            return sum(sample.value for (family,) in families for sample in family.samples)

        self.wait_for(lambda: committed() >= count, f"{count} records")
        self.wait_for(lambda: all(loop.status == "running" for loop in self.site.loops.values()), "recovery")
        return self

    def published(self, series=None, model=None):
        records = read_jsonl(self.folder / "out.jsonl")
        return [r for r in records if series in (None, r["series"]) and model in (None, r["model"])]


@contextmanager
def served(config, records=None, **client_settings):
    stop, sites, failures = threading.Event(), [], []

    def run():
        try:
            run_daemon(load_config(config), stop, False, sites.append)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        wait_for(lambda: sites or failures, "the server")
        if sites:
            with connect(sites[0].url, **client_settings) as client:
                running = Served(config.parent, sites[0], client, thread.is_alive)
                yield running if records is None else running.wait_for_records(records)
    finally:
        stop.set()
        thread.join()
        if failures:
            raise failures[0]

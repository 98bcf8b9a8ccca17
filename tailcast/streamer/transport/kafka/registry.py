"""A schema registry, through the interface of Confluent's that the others follow."""

import time
from collections.abc import Collection, Mapping
from typing import Any
from urllib.parse import quote

from tailcast.streamer.config.kafka import SchemaRegistry, first_line
from tailcast.streamer.core.errors import DeniedError, UnavailableError, brief
from tailcast.streamer.decoding.messages.schemas import Read, Schema, schema_reader
from tailcast.streamer.transport.kafka.connection import tls_context
from tailcast.streamer.transport.kafka.http import basic_login, fetch_json

# A 404 with any other code, or none, comes from a wrong address or a proxy. Apicurio gives the first.
_NO_SUCH_SCHEMA = (40401, 40403)
_REPLICA_LAG_SECONDS = 1.0
_UNKNOWN_SECONDS = 2.0
_MOST_UNKNOWN = 10_000
_MOST_REFERENCED = 200
_registries: dict[str, "Registry"] = {}


def open_registry(settings: SchemaRegistry) -> "Registry":
    """All of a process's sources share one, so that a recovery need not ask again for a schema."""
    return _registries.setdefault(settings.model_dump_json(), Registry(settings))


class Registry:
    """Fetches schemas by id, and keeps a reader for each."""

    def __init__(self, settings: SchemaRegistry) -> None:
        self._settings = settings
        self.name = f"the schema registry at {settings.url}"
        self._readers: dict[int, Read] = {}
        self._unknown_until: dict[int, float] = {}

    def readers(self, ids: Collection[int]) -> dict[int, Read]:
        """Of those that the registry has. One is left out only on the registry's own word, given twice."""
        now = time.monotonic()
        wanted = [number for number in ids if number not in self._readers and self._unknown_until.get(number, 0) < now]
        missing = [number for number in wanted if not self._fetch(number)]
        if doubtful := [number for number in missing if number not in self._unknown_until]:
            time.sleep(_REPLICA_LAG_SECONDS)  # The node that answered may not have heard of a new schema yet.
            for number in doubtful:
                self._fetch(number)
        if len(self._unknown_until) > _MOST_UNKNOWN:
            self._unknown_until.clear()
        self._unknown_until |= dict.fromkeys(missing, time.monotonic() + _UNKNOWN_SECONDS)
        return {number: self._readers[number] for number in ids if number in self._readers}

    def greet(self) -> None:
        """Raise unless it answers as a registry does, and accepts the login."""
        status, answer = self._get("/schemas/types")
        if status != 200 or not isinstance(answer, list):
            raise self._unexpected(status)

    def _fetch(self, number: int) -> bool:
        status, answer = self._get(f"/schemas/ids/{number}")
        if status == 404 and isinstance(answer, dict) and answer.get("error_code") in _NO_SUCH_SCHEMA:
            return False
        if not _is_schema(status, answer):
            raise self._unexpected(status)
        referenced: dict[str, str] = {}
        self._fetch_references(answer, referenced, set())
        schema = Schema(str(answer.get("schemaType") or "AVRO"), answer["schema"], referenced)
        self._readers[number] = schema_reader(number, schema)
        return True

    def _fetch_references(self, schema: Mapping[str, Any], referenced: dict[str, str], seen: set[str]) -> None:
        for reference in schema.get("references") or ():
            name, subject = str(reference.get("name")), str(reference.get("subject"))
            if name in seen or len(seen) >= _MOST_REFERENCED:
                continue
            seen.add(name)
            version = quote(str(reference.get("version")), safe="")
            status, answer = self._get(f"/subjects/{quote(subject, safe='')}/versions/{version}?deleted=true")
            if not _is_schema(status, answer):
                raise UnavailableError(f"{self.name} answered {status} for {brief(subject)}, which a schema refers to")
            self._fetch_references(answer, referenced, seen)
            referenced[name] = answer["schema"]

    def _get(self, path: str) -> tuple[int, Any]:
        settings = self._settings
        headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        if settings.username:
            headers |= basic_login(settings.username, settings.password() or "")
        elif settings.token_file:
            headers["Authorization"] = f"Bearer {first_line(settings.token_file, 'token').strip()}"
        tls = tls_context(settings.tls, "kafka.schema_registry.tls") if settings.tls else None
        status, answer = fetch_json(self.name, settings.url.rstrip("/") + path, headers, tls)
        if status in (401, 403):
            raise DeniedError(f"{self.name} refused this client ({status}); check the login in kafka.schema_registry")
        return status, answer

    def _unexpected(self, status: int) -> UnavailableError:
        cure = "; check kafka.schema_registry" * (status < 500)
        return UnavailableError(f"{self.name} answered {status}, and not as a registry that works{cure}")


def _is_schema(status: int, answer: object) -> bool:
    return status == 200 and isinstance(answer, dict) and isinstance(answer.get("schema"), str)

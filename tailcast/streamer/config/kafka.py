"""The `[kafka]` table. It says where a secret is kept and never holds one, so nothing that shows it can leak one."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tailcast.models.options import Name, Settings
from tailcast.streamer.config.addresses import broker_list
from tailcast.streamer.config.values import ConfigPath
from tailcast.streamer.core.errors import UsageError


class _WithPassword(Settings):
    password_env: str | None = None
    password_file: ConfigPath | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_secrets(cls, given: Any) -> Any:
        """Ahead of the usual checks, whose messages quote the value."""
        if not isinstance(given, dict):
            raise ValueError("should be a table of keys")
        if "password" in given:
            raise ValueError("a password is never written in the config; give `password_env` or `password_file`")
        if not re.fullmatch(r"[A-Za-z_]\w*", str(given.get("password_env", "_")), re.ASCII):
            raise ValueError("`password_env` is the name of an environment variable, not the password itself")
        if "password_env" in given and "password_file" in given:
            raise ValueError("give `password_env` or `password_file`, not both")
        return given

    def password(self) -> str | None:
        """Read again for each connection, so that a file may be rotated."""
        if self.password_file is not None:
            return _first_line(self.password_file)
        if self.password_env is None:
            return None
        if not (found := os.environ.get(self.password_env)):
            # A name that is not in capitals may well be the password, put there by mistake.
            name = self.password_env if self.password_env.isupper() else "that `password_env` names"
            raise UsageError(f"the environment variable {name} is not set; put the password for Kafka in it")
        return found


def _first_line(path: Path) -> str:
    try:
        line = path.read_text(encoding="utf-8-sig").partition("\n")[0]
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "it is not UTF-8 text"
        raise UsageError(f"cannot read the password file {path}: {cause}") from None
    if not line:
        raise UsageError(f"the password file {path} is empty; put the password on its first line")
    return line


class Tls(_WithPassword):
    """The certificates of an encrypted connection."""

    ca: ConfigPath | None = None
    certificate: ConfigPath | None = None
    key: ConfigPath | None = None

    @model_validator(mode="after")
    def _check_pair(self) -> Self:
        if self.certificate is None and (self.key or self.password_env or self.password_file):
            raise ValueError("`key` and its password belong to a client `certificate`; give that too")
        return self


class Sasl(_WithPassword):
    """How to log in to the brokers."""

    mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"],
        BeforeValidator(lambda name: name.upper() if isinstance(name, str) else name),
    ]
    username: str = Field(min_length=1)

    @model_validator(mode="after")
    def _check_password(self) -> Self:
        if self.password_env is None and self.password_file is None:
            raise ValueError("give `password_env` or `password_file`")
        return self


def _switch_or_table(given: Any) -> Any:
    return {} if given is True else None if given is False else given


class Kafka(Settings):
    """Where the brokers are, and how tailcast uses them."""

    brokers: Annotated[tuple[str, ...], BeforeValidator(broker_list)] = ("localhost:9092",)
    group: Name = "tailcast"
    tls: Annotated[Tls | None, BeforeValidator(_switch_or_table)] = None
    sasl: Sasl | None = None
    session_seconds: float = Field(10.0, ge=1, le=1800)
    mirror: bool = True
    driver: Literal["kafka-python", "confluent-kafka"] | None = None

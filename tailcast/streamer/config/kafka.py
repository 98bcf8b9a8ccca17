"""The `[kafka]` table. It says where a secret is kept and never holds one, so nothing that shows it can leak one."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from tailcast.models.options import Name, Settings
from tailcast.streamer.config.addresses import broker_list
from tailcast.streamer.config.client_settings import ClientValue, checked_client_settings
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
            return first_line(self.password_file)
        if self.password_env is None:
            return None
        if not (found := os.environ.get(self.password_env)):
            # A name that is not in capitals may well be the password, put there by mistake.
            name = self.password_env if self.password_env.isupper() else "that `password_env` names"
            raise UsageError(f"the environment variable {name} is not set; put the password for Kafka in it")
        return found


def first_line(path: Path, secret: str = "password") -> str:
    try:
        line = path.read_text(encoding="utf-8-sig").partition("\n")[0]
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or "it is not UTF-8 text"
        raise UsageError(f"cannot read the {secret} file {path}: {cause}") from None
    if not line:
        raise UsageError(f"the {secret} file {path} is empty; put the {secret} on its first line")
    return line


def _checked_url(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("should be an address that starts with https:// or http://")
    return url


def _refuse_login_in_url(given: Any, key: str) -> None:
    """Ahead of the usual checks, whose messages quote the value."""
    if isinstance(given, dict) and "@" in str(given.get(key, "")):
        raise ValueError(
            f"a password is never written in the config, so `{key}` cannot hold a login; "
            "give `username`, and `password_env` or `password_file`"
        )


Url = Annotated[str, AfterValidator(_checked_url)]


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
    """How to log in to the brokers. With OAUTHBEARER, the user name and password are the client's id and secret."""

    mechanism: Annotated[
        Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"],
        BeforeValidator(lambda name: name.upper() if isinstance(name, str) else name),
    ]
    username: str | None = Field(None, min_length=1)
    token_url: Url | None = None
    token_ca: ConfigPath | None = None
    token_file: ConfigPath | None = None
    scope: str | None = None
    extensions: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _refuse_login(cls, given: Any) -> Any:
        _refuse_login_in_url(given, "token_url")
        return given

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if self.mechanism != "OAUTHBEARER":
            for key in ("token_url", "token_ca", "token_file", "scope", "extensions"):
                if getattr(self, key):
                    raise ValueError(f'`{key}` goes with mechanism = "OAUTHBEARER"')
        elif (self.token_url is None) == (self.token_file is None):
            raise ValueError("OAUTHBEARER needs either `token_url`, which issues tokens, or `token_file`")
        if self.token_file is None and self.username is None:
            raise ValueError("give `username`")
        if self.token_file is None and self.password_env is None and self.password_file is None:
            raise ValueError("give `password_env` or `password_file`")
        return self


def _switch_or_table(given: Any) -> Any:
    return {} if given is True else None if given is False else given


class SchemaRegistry(_WithPassword):
    """Where the schemas of framed messages are kept, and how to log in there."""

    url: Url
    tls: Annotated[Tls | None, BeforeValidator(_switch_or_table)] = None
    username: str | None = Field(None, min_length=1)
    token_file: ConfigPath | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_login(cls, given: Any) -> Any:
        _refuse_login_in_url(given, "url")
        return given

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if (self.username is None) != (self.password_env is None and self.password_file is None):
            raise ValueError("give `username` together with `password_env` or `password_file`")
        if self.username and self.token_file:
            raise ValueError("give `username` or `token_file`, not both")
        if self.tls and urlsplit(self.url).scheme != "https":
            raise ValueError("`tls` goes with a `url` that starts with https://")
        return self


def _url_or_table(given: Any) -> Any:
    return {"url": given} if isinstance(given, str) else given


class Kafka(Settings):
    """Where the brokers are, and how tailcast uses them."""

    brokers: Annotated[tuple[str, ...], BeforeValidator(broker_list)] = ("localhost:9092",)
    group: Name = "tailcast"
    tls: Annotated[Tls | None, BeforeValidator(_switch_or_table)] = None
    sasl: Sasl | None = None
    session_seconds: float = Field(10.0, ge=1, le=1800)
    mirror: bool = True
    mirror_gigabytes_per_day: float = Field(10.0, gt=0)
    replication: int | None = Field(None, ge=1, le=32_767, strict=True)
    schema_registry: Annotated[SchemaRegistry | None, BeforeValidator(_url_or_table)] = None
    client: Annotated[dict[str, ClientValue], BeforeValidator(checked_client_settings)] = Field(default_factory=dict)
    driver: Literal["kafka-python", "confluent-kafka"] | None = None

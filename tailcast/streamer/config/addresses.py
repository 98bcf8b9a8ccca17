"""Network addresses and Kafka names, as users write them."""

import re


def split_address(address: str, default_host: str = "127.0.0.1") -> tuple[str, int]:
    """`host:port` or `[IPv6]:port`."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]*)):(\d{1,5})", address.strip(), re.ASCII)
    if not match or int(match[3]) > 65535:
        raise ValueError(f'{address!r} is not an address of the form host:port, such as "127.0.0.1:9092"')
    return match[1] or match[2] or default_host, int(match[3])


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def broker_list(brokers: object) -> tuple[str, ...]:
    """From a list, or from addresses separated by commas. Kafka's usual port may be left out."""
    given = brokers.split(",") if isinstance(brokers, str) else brokers
    if not isinstance(given, list | tuple) or not given or not all(isinstance(b, str) and b.strip() for b in given):
        raise ValueError('give brokers as "host:port", with commas between several')
    if any("@" in b for b in given):  # The usual message would quote the password.
        raise ValueError("an address holds no user name or password; give those under [kafka.sasl]")
    return tuple(join_address(*split_address(b if ":" in b else f"{b.strip()}:9092")) for b in given)


def checked_topic(name: str) -> str:
    # Kafka allows 249 characters, and ".rejected" must fit after an output topic's name.
    if not re.fullmatch(r"[A-Za-z0-9._-]{1,240}", name) or name in (".", ".."):
        raise ValueError(f"{name!r} is not a topic name: Kafka allows letters, digits, '.', '_' and '-'")
    return name

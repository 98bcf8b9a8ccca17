from pathlib import Path

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType

from deploy.broker.local_broker import missing_tool
from tests.harness.secure_broker import PASSWORD, SecureBroker
from tests.harness.topics import Topics
from tests.harness.unbroken import LINES, files_in, published

pytestmark = pytest.mark.xdist_group("secure")
TLS = 'tls = { ca = "KEYS/ca.pem" }\n'
MUTUAL = 'tls = { ca = "KEYS/ca.pem", certificate = "KEYS/client.pem", key = "KEYS/client-locked.key", SECRET }\n'


def sasl(mechanism, user="risk", secret='password_env = "KAFKA_PASSWORD"'):
    return f'sasl = {{ mechanism = "{mechanism}", username = "{user}", {secret} }}\n'


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    if problem := missing_tool():
        pytest.skip(problem)
    running = SecureBroker(tmp_path_factory.mktemp("secure"))
    try:
        running.start()
        yield running
    finally:
        running.stop()


@pytest.fixture
def topics(secure):
    with Topics(secure.address) as made:
        yield made


@pytest.fixture
def configure(secure, topics, tailcast, monkeypatch):
    monkeypatch.setenv("KAFKA_PASSWORD", PASSWORD)
    Path("password").write_text(PASSWORD + "\r\n")

    def write(listener, keys, host="127.0.0.1", top=""):
        keys = keys.replace("KEYS", str(secure.folder)).replace("SECRET", 'password_file = "password"')
        path = topics.config(".", top=top, kafka=keys)
        path.write_text(path.read_text().replace(secure.address, f"{host}:{secure.ports[listener]}"))

    return write


@pytest.mark.parametrize(
    ("listener", "keys"),
    [
        pytest.param("TLS", TLS, id="tls", marks=pytest.mark.slow),
        pytest.param("MUTUAL", MUTUAL, id="mutual-tls"),
        pytest.param("SASL", sasl("PLAIN", secret="SECRET"), id="plain"),
        pytest.param("SASL", sasl("SCRAM-SHA-256"), id="scram-256", marks=pytest.mark.slow),
        pytest.param("BOTH", TLS + sasl("SCRAM-SHA-512"), id="scram-512-over-tls"),
    ],
)
def test_a_secured_run_gives_the_same_output_and_keeps_its_secret(
    each_driver, topics, configure, run, unbroken, monkeypatch, listener, keys
):
    monkeypatch.setenv("TAILCAST_LOG_LEVEL", "debug")
    configure(listener, keys)
    topics.send_lines(LINES)
    err = run().err
    assert published(topics) == unbroken
    stored = [*files_in("state").values(), *(message.value for message in topics.messages(topics.state))]
    assert len(stored) >= 3
    assert not any(PASSWORD[:13].encode() in data for data in (err.encode(), *stored))


@pytest.mark.slow
def test_no_page_shows_the_secret(topics, configure, start):
    configure("SASL", sasl("PLAIN", secret="SECRET"), top='http = "127.0.0.1:0"')
    topics.send_lines(LINES)
    running = start()
    running.wait_until(topics.committed_offsets, "a commit")
    answers = [running.get(path) for path in ("/", "/metrics", "/readyz", "/healthz", "/api/status")]
    assert [status for status, _ in answers] == [200] * 5
    assert not any(PASSWORD[:13] in text for _, text in answers)


@pytest.mark.parametrize(
    ("listener", "keys", "host", "message"),
    [
        ("TLS", "", "127.0.0.1", "that port expects TLS"),
        ("TLS", TLS.replace("ca.pem", "other-ca.pem"), "127.0.0.1", "its certificate is not trusted"),
        ("TLS", TLS, "localhost", "Hostname mismatch"),
        ("MUTUAL", TLS, "127.0.0.1", "it wants a client certificate"),
        ("MUTUAL", MUTUAL.replace(", SECRET", ""), "127.0.0.1", "the key's password if it has one"),
        ("SASL", sasl("PLAIN", user="nobody"), "127.0.0.1", "the user name or the password was refused"),
        ("SASL", sasl("SCRAM-SHA-512", user="nobody"), "127.0.0.1", "the user name or the password was refused"),
        ("SASL", sasl("PLAIN", secret='password_env = "UNSET"'), "127.0.0.1", "UNSET is not set"),
        ("SASL", sasl("PLAIN", secret=f'password = "{PASSWORD}"'), "127.0.0.1", "never written in the config"),
        ("SASL", "", "127.0.0.1", "that port expects SASL"),
        ("TLS", TLS + sasl("PLAIN"), "127.0.0.1", "that port takes no SASL"),
    ],
    ids=lambda value: value if value.isupper() else "",
)
def test_a_wrong_setting_is_named(tailcast, configure, listener, keys, host, message):
    configure(listener, keys, host)
    wrong_config = any(words in message for words in ("key's password", "is not set", "never written"))
    outcome = tailcast("check", "tailcast.toml", expect=2 if wrong_config else 1)
    assert message in outcome.err
    assert PASSWORD[:13] not in outcome.out + outcome.err


def test_the_documented_access_is_enough_and_less_is_named(confluent_first, topics, configure, run, unbroken):
    def grant(kind, prefix, *operations):
        where = ResourcePattern(ResourceType[kind], prefix, ACLResourcePatternType.PREFIXED)
        allow = ACLPermissionType.ALLOW
        topics.admin.create_acls([ACL("User:limited", "*", ACLOperation[o], allow, where) for o in operations])

    configure("SASL", sasl("PLAIN", user="limited"))
    topics.send_lines(LINES)
    assert "grant this client access" in run(expect=1).err
    grant("TOPIC", topics.input, "READ", "DESCRIBE_CONFIGS")
    grant("TOPIC", topics.output, "WRITE", "DESCRIBE_CONFIGS")
    grant("TOPIC", f"{topics.group}.", "READ", "WRITE", "DESCRIBE_CONFIGS")
    grant("GROUP", f"{topics.group}.", "READ")
    grant("TRANSACTIONAL_ID", f"{topics.group}.", "WRITE")
    assert "could not be created; have it made with cleanup.policy=delete" in run(expect=1).err
    for topic in (topics.output, f"{topics.output}.rejected"):
        topics.create(topic)
    topics.create(topics.state, **{"cleanup.policy": "compact"})
    assert "warning" not in run().err
    assert published(topics) == unbroken
    assert topics.messages(topics.state)

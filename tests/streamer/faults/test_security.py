import shutil
import time
from contextlib import closing
from pathlib import Path

import pytest
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType

from deploy.broker.local_broker import missing_tool
from tests.harness.daemon import wait_for
from tests.harness.issuer import Issuer, token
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


@pytest.fixture
def grant(topics):
    def allow(kind, prefix, *operations):
        where = ResourcePattern(ResourceType[kind], prefix, ACLResourcePatternType.PREFIXED)
        allowed = ACLPermissionType.ALLOW
        topics.admin.create_acls([ACL("User:limited", "*", ACLOperation[o], allowed, where) for o in operations])

    return allow


def test_the_documented_access_is_enough_and_less_is_named(confluent_first, topics, configure, grant, run, unbroken):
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


def test_without_describe_configs_nothing_is_claimed_to_be_sound(tailcast, topics, configure, grant, run, unbroken):
    configure("SASL", sasl("PLAIN", user="limited"))
    topics.send_lines(LINES)
    grant("TOPIC", topics.input, "READ")
    for prefix in (topics.output, f"{topics.group}."):
        grant("TOPIC", prefix, "READ", "WRITE", "CREATE")
    grant("GROUP", f"{topics.group}.", "READ")
    grant("TRANSACTIONAL_ID", f"{topics.group}.", "WRITE")
    assert "could not check that the input is not compacted" in run().err
    assert published(topics) == unbroken
    report = tailcast("check", "tailcast.toml").out
    assert f"could not check the retention of topic {topics.input!r}" in report
    assert "could not check the broker's limits" in report
    assert "no limit of retention" not in report


@pytest.mark.slow
def test_a_compacted_input_that_cannot_be_seen_to_be_is_refused_at_its_replay(topics, configure, grant, run):
    configure("SASL", sasl("PLAIN", user="limited") + "mirror = false")
    topics.create(topics.input, **{"cleanup.policy": "compact", "segment.ms": "5000", "min.cleanable.dirty.ratio": "0"})
    for prefix in (topics.input, topics.output):
        grant("TOPIC", prefix, "READ", "WRITE", "CREATE")
    grant("GROUP", f"{topics.group}.", "READ")
    grant("TRANSACTIONAL_ID", f"{topics.group}.", "WRITE")
    topics.send_lines(LINES[:300])
    run()

    def is_compacted():
        topics.send_lines(LINES[300:301])
        time.sleep(1)
        return len(topics.messages(topics.input)) < 300

    wait_for(is_compacted, "compaction")
    shutil.rmtree("state")
    assert "so it seems to be compacted" in run(expect=2).err


def test_the_mirror_keeps_within_the_brokers_longest_transaction(python_first, topics, configure, run, unbroken):
    configure("SASL", sasl("PLAIN"))
    topics.send_lines(LINES[:500])
    assert "not mirrored" not in run().err
    topics.expire({0: 500})
    shutil.rmtree("state")
    topics.send_lines(LINES[500:])
    run()
    assert published(topics) == unbroken


def test_a_token_from_an_issuer_logs_in_and_is_never_shown(
    each_driver, tailcast, topics, configure, run, unbroken, monkeypatch
):
    monkeypatch.setenv("TAILCAST_LOG_LEVEL", "debug")
    topics.send_lines(LINES)
    with closing(Issuer("risk", "client-secret")) as issuer:
        configure("BOTH", TLS + sasl("OAUTHBEARER", secret=f'SECRET, token_url = "{issuer.url}"'))
        assert "refused the client ('invalid_client')" in tailcast("check", "tailcast.toml", expect=1).err
        Path("password").write_text("client-secret")
        err = run().err
    assert published(topics) == unbroken
    assert len(issuer.issued) == 1
    assert issuer.issued[0].split(".")[1] not in err


def test_a_token_from_a_file_logs_in_until_it_expires(tailcast, topics, configure):
    topics.send_lines(LINES[:6])
    configure("SASL", 'sasl = { mechanism = "OAUTHBEARER", token_file = "token" }')
    Path("token").write_text(token("risk", 600) + "\n")
    assert "transactions work" in tailcast("check", "tailcast.toml").out
    Path("token").write_text(token("risk", -60))
    assert "the token was refused" in tailcast("check", "tailcast.toml", expect=1).err

"""A broker with TLS, SASL and access control, and certificates made for it on the spot."""

import trustme
from kafka import KafkaAdminClient
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from deploy.broker.local_broker import Broker, free_port

PASSWORD = "c0rrect-h0rse=battery,staple"
_PROTOCOLS = {"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_PLAINTEXT", "BOTH": "SASL_SSL"}


class SecureBroker(Broker):
    """The user `risk` may do anything. The user `limited`, of PLAIN alone, may do only what it is granted."""

    def __init__(self, folder):
        self.ports = {name: free_port() for name in _PROTOCOLS}
        authority = trustme.CA(key_type=trustme.KeyType.RSA)
        authority.cert_pem.write_to_path(folder / "ca.pem")
        trustme.CA().cert_pem.write_to_path(folder / "other-ca.pem")
        for name, identity in (("broker", "127.0.0.1"), ("client", "risk.example")):
            issued = authority.issue_cert(identity, common_name=name)
            issued.cert_chain_pems[0].write_to_path(folder / f"{name}.pem")
            for suffix, password in ((".key", None), ("-locked.key", PASSWORD)):
                (folder / f"{name}{suffix}").write_bytes(_pkcs8(issued.private_key_pem.bytes(), password))
        (folder / "store.pem").write_bytes((folder / "broker.key").read_bytes() + (folder / "broker.pem").read_bytes())

        logins = {
            "plain": f'plain.PlainLoginModule required user_risk="{PASSWORD}" user_limited="{PASSWORD}";',
            "scram-sha-256": "scram.ScramLoginModule required;",
            "scram-sha-512": "scram.ScramLoginModule required;",
            # It checks a token's claims, and wants no signature.
            "oauthbearer": 'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";',
        }
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | _PROTOCOLS
        properties = [
            "listener.security.protocol.map=" + ",".join(map(":".join, protocols.items())),
            *("ssl.keystore.type=PEM", "ssl.keystore.location=store.pem"),
            *("ssl.truststore.type=PEM", "ssl.truststore.location=ca.pem"),
            "listener.name.mutual.ssl.client.auth=required",
            "ssl.principal.mapping.rules=RULE:.*CN=client.*/risk/,DEFAULT",
            "sasl.enabled.mechanisms=" + ",".join(logins).upper(),
            *(
                f"listener.name.{listener}.{mechanism}.sasl.jaas.config=org.apache.kafka.common.security.{login}"
                for listener in ("sasl", "both")
                for mechanism, login in logins.items()
            ),
            "authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users=User:ANONYMOUS;User:risk",
            "num.network.threads=1",
            "transaction.max.timeout.ms=300000",  # As some managed services have it.
        ]
        super().__init__(folder, free_port(), self.ports, "\n".join(properties) + "\n")

    def start(self):
        super().start()
        with KafkaAdminClient(bootstrap_servers=self.address) as admin:
            for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
                admin.alter_user_scram_credentials([UserScramCredentialUpsertion("risk", mechanism, PASSWORD)])


def _pkcs8(pem, password):
    from cryptography.hazmat.primitives import serialization as keys

    locking = keys.BestAvailableEncryption(password.encode()) if password else keys.NoEncryption()
    return keys.load_pem_private_key(pem, None).private_bytes(keys.Encoding.PEM, keys.PrivateFormat.PKCS8, locking)

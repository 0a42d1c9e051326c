"""One Kafka with a listener for each kind of security, and a Redis with TLS and passwords."""

import contextlib

import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclBindingFilter,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ResourcePatternType,
    ResourceType,
)
from cryptography.hazmat.primitives import serialization

from feedsieve.sandbox.processes import free_ports
from feedsieve.sandbox.servers import SINGLE_NODE_KAFKA, KafkaServer, RedisServer
from tests.interop.support import wait_for

KAFKA_PASSWORD = "kafka-hush-4be1"
KEY_PASSPHRASE = "key-hush-31aa"
REDIS_PASSWORD = "redis-hush/@:77c2"
REDIS_USER_PASSWORD = "redis-user-hush-90d3"

_PLAIN_USERS = ("worker", "producer", "managed", "app", "analyst")
_PROTOCOLS = {"TLS": "SSL", "MUTUAL": "SSL", "SASLTLS": "SASL_SSL", "SASL": "SASL_PLAINTEXT"}


class Certificates:
    def __init__(self, folder):
        self._folder = folder
        ours, another = trustme.CA(), trustme.CA()
        self.ca = self._write("ca", ours.cert_pem.bytes())
        self.another_ca = self._write("another-ca", another.cert_pem.bytes())
        self.server = self._write_pair("server", ours.issue_cert("127.0.0.1"))
        self.stranger = self._write_pair("stranger", another.issue_cert("stranger.test", common_name="worker"))

        client = ours.issue_cert("worker.test", common_name="worker")
        self.client_cert = self._write("client-cert", client.cert_chain_pems[0].bytes())
        self.client_key = self._write("client-key", _key_of(client))
        locked = _key_of(client, serialization.BestAvailableEncryption(KEY_PASSPHRASE.encode()))
        self.encrypted_client_key = self._write("encrypted-client-key", locked)

    def _write_pair(self, name, leaf):
        return self._write(name, _key_of(leaf) + leaf.cert_chain_pems[0].bytes())

    def _write(self, name, content):
        path = self._folder / f"{name}.pem"
        path.write_bytes(content)
        return str(path)


def _key_of(leaf, encryption=None):
    """As PKCS #8, the only form that Kafka reads."""
    key = serialization.load_pem_private_key(leaf.private_key_pem.bytes(), None)
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, encryption or serialization.NoEncryption()
    )


class SecuredKafka(KafkaServer):
    """Named users may do only what `allow` grants. A connection with no name may do anything."""

    def __init__(self, folder, certificates):
        self._certificates = certificates
        ports = free_ports(len(_PROTOCOLS))
        self.listeners = {name: f"127.0.0.1:{port}" for name, port in zip(_PROTOCOLS, ports, strict=True)}
        added = "".join(f",{name}://{address}" for name, address in self.listeners.items())
        protocols = "".join(f",{name}:{protocol}" for name, protocol in _PROTOCOLS.items())
        users = " ".join(f'user_{name}="{KAFKA_PASSWORD}"' for name in _PLAIN_USERS)
        plain = f"org.apache.kafka.common.security.plain.PlainLoginModule required {users};"
        scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        # Kafka's own validator of unsigned JWTs, which checks their subject, scope and expiry.
        oauth = (
            "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
            'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="feeds";'
        )
        properties = {
            "listeners": "{listeners}" + added,
            "advertised.listeners": "{advertised}" + added,
            "listener.security.protocol.map": SINGLE_NODE_KAFKA["listener.security.protocol.map"] + protocols,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": certificates.server,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": certificates.ca,
            "ssl.principal.mapping.rules": "RULE:^.*CN=([^,]+).*$/$1/,DEFAULT",
            "listener.name.mutual.ssl.client.auth": "required",
            "listener.name.sasltls.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
            "listener.name.sasltls.oauthbearer.sasl.jaas.config": oauth,
            # As managed brokers do, it ends a connection whose token has expired.
            "listener.name.sasltls.oauthbearer.connections.max.reauth.ms": "3600000",
            "listener.name.sasltls.plain.sasl.jaas.config": plain,
            "listener.name.sasltls.scram-sha-256.sasl.jaas.config": scram,
            "listener.name.sasltls.scram-sha-512.sasl.jaas.config": scram,
            "listener.name.sasl.sasl.enabled.mechanisms": "SCRAM-SHA-256",
            "listener.name.sasl.scram-sha-256.sasl.jaas.config": scram,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
        }
        scram_users = [f"--add-scram=SCRAM-SHA-{bits}=[name=worker,password={KAFKA_PASSWORD}]" for bits in (256, 512)]
        super().__init__(folder, properties, scram_users)

    def variables(self, listener, mechanism=None, **changes):
        """What a rightful user of that listener sets, but for `changes`."""
        settings = {"bootstrap_servers": self.listeners[listener]}
        if listener != "SASL":
            settings |= {"tls": "true", "ca_file": self._certificates.ca}
        if listener == "MUTUAL":
            settings |= {"cert_file": self._certificates.client_cert, "key_file": self._certificates.client_key}
        if mechanism == "OAUTHBEARER":
            settings |= {"sasl_mechanism": mechanism, "sasl_token_provider": "tests.security.token_providers:lasting"}
        elif mechanism:
            settings |= {"sasl_mechanism": mechanism, "sasl_username": "worker", "sasl_password": KAFKA_PASSWORD}
        return {f"FEEDSIEVE_KAFKA_{key.upper()}": value for key, value in (settings | changes).items()}

    def allow(self, user, *grants):
        """Each grant is a resource type, a prefix of names and an operation."""
        admin, principal = AdminClient({"bootstrap.servers": self.address}), f"User:{user}"
        bindings = [
            AclBinding(kind, prefix, ResourcePatternType.PREFIXED, principal, "*", operation, AclPermissionType.ALLOW)
            for kind, prefix, operation in grants
        ]
        for created in admin.create_acls(bindings).values():
            created.result(30)
        of_user = AclBindingFilter(
            ResourceType.ANY, None, ResourcePatternType.ANY, principal, None, AclOperation.ANY, AclPermissionType.ANY
        )
        wait_for(lambda: set(bindings) <= set(admin.describe_acls(of_user).result(30)))

    @contextlib.contextmanager
    def denying(self, user, *denials):
        """Each denial is a resource type, a whole name and an operation."""
        admin, principal = AdminClient({"bootstrap.servers": self.address}), f"User:{user}"
        rules = [
            (kind, name, ResourcePatternType.LITERAL, principal, "*", operation, AclPermissionType.DENY)
            for kind, name, operation in denials
        ]
        for created in admin.create_acls([AclBinding(*rule) for rule in rules]).values():
            created.result(30)
        filters = [AclBindingFilter(*rule) for rule in rules]
        wait_for(lambda: all(admin.describe_acls(one).result(30) for one in filters))
        yield
        for deleted in admin.delete_acls(filters).values():
            deleted.result(30)


class SecuredRedis(RedisServer):
    def __init__(self, folder, certificates):
        (tls_port,) = free_ports(1)
        self.tls_address = f"127.0.0.1:{tls_port}"
        tls = ["--tls-port", str(tls_port), "--tls-auth-clients", "no"]
        tls += ["--tls-cert-file", certificates.server, "--tls-key-file", certificates.server]
        # The rule that docs/operating/security.md gives, with the tests' key prefix.
        user = ["--user", "feedsieve", "on", f">{REDIS_USER_PASSWORD}", "~test-*", "+@all", "-@dangerous", "+info"]
        super().__init__(folder, [*tls, "--requirepass", REDIS_PASSWORD, *user])

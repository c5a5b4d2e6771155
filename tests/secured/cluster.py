"""One real broker with a listener for each kind of security, and the ACLs of docs/security.md."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import trustme
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    AdminClient,
    ConfigResource,
    ConfigSource,
    ResourcePatternType,
    ResourceType,
)
from confluent_kafka.cimpl import NewTopic
from cryptography.hazmat.primitives import serialization

from stream_app.local.broker import LocalBroker
from stream_app.local.jars import classpath
from stream_app.local.ports import LOOPBACK, free_port
from tests.secured import tokens
from tests.support.service import PATIENCE_S, wait_until

PASSWORD, KEY_PASSWORD = "sasl-s3cret,=ü", "key-s3cret"
ROLES = "worker", "feeder", "viewer", "meter"
WAYS = "tls", "mutual-tls", "PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "sasl-without-tls", "oidc"

_DOC = Path(__file__).parents[2] / "docs/security.md"
_POLICY = Path(__file__).with_name("TopicPolicy.java")
_PROTOCOLS = {"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_SSL", "BARE": "SASL_PLAINTEXT"}
_PROTOCOLS |= {"OAUTH": "SASL_SSL"}
_RESOURCES = {
    "Topic": ResourceType.TOPIC,
    "Group": ResourceType.GROUP,
    "TransactionalId": ResourceType.TRANSACTIONAL_ID,
}
_SCRAM = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
_OAUTH = (
    "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
    'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="kafka";'
)
_SCRAM_PASSWORD = "scram-s3cret"  # the formatting tool cannot take a comma


def documented(heading, prefix):
    """The rows of the table under a heading."""
    section = _DOC.read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]
    lines = [line for line in section.splitlines() if line.startswith("|")][2:]
    cells = (line.replace("`", "").replace("roadcast", prefix).split("|")[1:-1] for line in lines)
    return [[cell.strip() for cell in row] for row in cells]


class PolicedBroker(LocalBroker):
    """It runs TopicPolicy.java, where there is a compiler."""

    def start(self):
        if shutil.which("javac"):
            options = "-proc:none", "-cp", classpath(), "-d", self.data / "java"
            subprocess.run(["javac", *options, _POLICY], check=True)
            self._properties |= {"create.topic.policy.class.name": "TopicPolicy"}
        return super().start()

    def _java(self, jars, *words):
        return super()._java(f"{jars}{os.pathsep}{self.data / 'java'}", *words)


class Cluster:
    """Clients without a name are its administrators: those of the plain and TLS-only listeners."""

    def __init__(self, folder):
        self.folder, self._ca = folder, trustme.CA()
        self.provider = tokens.Provider()
        self.ca_file = folder / "ca.pem"
        self._ca.cert_pem.write_to_path(self.ca_file)
        self.address = {name: f"{LOOPBACK}:{free_port()}" for name in _PROTOCOLS}
        port, controller = free_port(), free_port()
        users = [
            f"--add-scram=SCRAM-SHA-{bits}=[name={role},password={_SCRAM_PASSWORD}]"
            for role in ROLES
            for bits in (256, 512)
        ]
        properties = self._properties(port, controller)
        self.broker = PolicedBroker(
            port, folder / "kafka", properties, controller_port=controller, format_arguments=users
        )
        self._admin = AdminClient({"bootstrap.servers": self.broker.address, "log_level": 0})

    def _properties(self, port, controller):
        certificate = self._ca.issue_cert(LOOPBACK)
        keystore = self.folder / "broker.pem"
        keystore.write_bytes(_key(certificate) + certificate.cert_chain_pems[0].bytes())
        addresses = {"PLAINTEXT": f"{LOOPBACK}:{port}", "CONTROLLER": f"{LOOPBACK}:{controller}"}
        protocols = dict.fromkeys(addresses, "PLAINTEXT") | _PROTOCOLS
        plain = "org.apache.kafka.common.security.plain.PlainLoginModule required "
        plain += " ".join(f'user_{role}="{PASSWORD}"' for role in ROLES) + ";"
        return {
            "listeners": ",".join(f"{n}://{a}" for n, a in (addresses | self.address).items()),
            "listener.security.protocol.map": ",".join(f"{n}:{p}" for n, p in protocols.items()),
            "num.network.threads": 1,
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": self.ca_file,
            "listener.name.mutual.ssl.client.auth": "required",
            "ssl.principal.mapping.rules": "RULE:^.*CN=([a-z]+).*$/$1/",
            "listener.name.sasl.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
            "listener.name.sasl.plain.sasl.jaas.config": plain,
            "listener.name.sasl.scram-sha-256.sasl.jaas.config": _SCRAM,
            "listener.name.sasl.scram-sha-512.sasl.jaas.config": _SCRAM,
            "listener.name.bare.sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.bare.scram-sha-512.sasl.jaas.config": _SCRAM,
            "listener.name.oauth.sasl.enabled.mechanisms": "OAUTHBEARER",
            "listener.name.oauth.oauthbearer.sasl.jaas.config": _OAUTH,
            # A connection must log in again before its token expires, as on managed clusters.
            "listener.name.oauth.oauthbearer.connections.max.reauth.ms": 3600_000,
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "auto.create.topics.enable": "false",
        }

    def variables(self, role, way):
        """All that a user sets to connect in this way."""
        values = {"tls_ca": self.ca_file}
        if way == "tls":
            values |= {"broker": self.address["TLS"]}
        elif way == "mutual-tls":
            values |= {"broker": self.address["MUTUAL"], **self.identity(role, self._ca)}
        elif way == "oidc":
            values |= {"broker": self.address["OAUTH"], "oauth_token_url": self.provider.url}
            values |= {"oauth_client_id": role, "oauth_client_secret": tokens.CLIENT_SECRET}
        elif way == "msk":
            (package := self.folder / "aws_msk_iam_sasl_signer").mkdir(exist_ok=True)
            (package / "__init__.py").touch()
            (package / "MSKAuthTokenProvider.py").write_text(tokens.SIGNER)
            values |= {"broker": self.address["OAUTH"], "sasl_mechanism": "AWS_MSK_IAM"}
            return as_variables(values | {"aws_region": "eu-west-1"}) | {
                "AWS_EC2_METADATA_DISABLED": "true",
                "AWS_ACCESS_KEY_ID": "AKIAMADEUP",
                "AWS_SECRET_ACCESS_KEY": "made-up-s3cret",
                "PYTHONPATH": str(self.folder),
                "STAND_IN_TOKENS": f"{self.provider.url}/signer/{role}",
            }
        elif way == "sasl-without-tls":
            (secret := self.folder / "password").write_text(_SCRAM_PASSWORD + "\n")
            values = {"broker": self.address["BARE"], "security_protocol": "sasl_plaintext"}
            values |= {"sasl_username": role, "sasl_password_file": secret}
        else:
            values |= {"broker": self.address["SASL"], "sasl_mechanism": way}
            password = PASSWORD if way == "PLAIN" else _SCRAM_PASSWORD
            values |= {"sasl_username": role, "sasl_password": password}
        return as_variables(values)

    def identity(self, role, ca):
        certificate = ca.issue_cert(role, common_name=role)
        stem = self.folder / f"{role}-{id(ca)}"
        files = {"tls_cert": stem.with_suffix(".pem"), "tls_key": stem.with_suffix(".key")}
        if not files["tls_key"].exists():
            certificate.cert_chain_pems[0].write_to_path(files["tls_cert"])
            files["tls_key"].write_bytes(_key(certificate, KEY_PASSWORD))
        return {**files, "tls_key_password": KEY_PASSWORD}

    def grant(self, prefix, leave_out=(), extra=()):
        """The documented ACLs, but for the rows of `leave_out`, named as (role, resource)."""
        rows = [*documented("ACLs", prefix), *extra]
        bindings = [
            AclBinding(
                _RESOURCES[resource],
                name.removesuffix("*"),
                ResourcePatternType.PREFIXED if "*" in name else ResourcePatternType.LITERAL,
                f"User:{role}",
                "*",
                AclOperation[re.sub("(?<=.)(?=[A-Z])", "_", operation).upper()],
                AclPermissionType.ALLOW,
            )
            for role, _, resource, names, operations in rows
            if (role, resource) not in leave_out
            for name in names.split(", ")
            for operation in operations.split(", ")
        ]
        for future in self._admin.create_acls(bindings).values():
            future.result(PATIENCE_S)

    def create_topics(self, prefix):
        topics = [
            NewTopic(name, 1, 1, config={"cleanup.policy": policy})
            for names, policy in documented("Where topics may not be created", prefix)
            for name in names.split(", ")
        ]
        for future in self._admin.create_topics(topics).values():
            future.result(PATIENCE_S)
        wait_until(lambda: {topic.topic for topic in topics} <= self.topics())

    def own_config(self, topic):
        """The settings that the topic was created with."""
        [future] = self._admin.describe_configs([ConfigResource("topic", topic)]).values()
        return {
            key: e.value
            for key, e in future.result(PATIENCE_S).items()
            if e.source == ConfigSource.DYNAMIC_TOPIC_CONFIG.value
        }

    def topics(self):
        return set(self._admin.list_topics(timeout=PATIENCE_S).topics)


def as_variables(values):
    return {f"ROADCAST_{key.upper()}": str(value) for key, value in values.items()}


def _key(certificate, password=None):
    """As PKCS #8, the only PEM key that Kafka reads."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    lock = serialization.NoEncryption()
    if password:
        lock = serialization.BestAvailableEncryption(password.encode())
    return key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, lock)

import pytest

from stream_app.errors import UserError
from stream_app.kafka.client import new_consumer, new_producer
from stream_app.settings import load


def test_properties_come_from_the_file_and_then_from_variables(toml, tmp_path):
    (secret := tmp_path / "secret").write_text("s3cret\n")
    table = '[librdkafka]\nclient.rack = "a"\n"linger.ms" = 7\ncheck.crcs = true\n'
    variables = {
        "ROADCAST_LIBRDKAFKA_CLIENT_RACK": "b",
        "ROADCAST_LIBRDKAFKA_SSL_KEYSTORE_PASSWORD_FILE": str(secret),
        "ROADCAST_LIBRDKAFKA_SASL_OAUTHBEARER_ASSERTION_FILE": "token.jwt",
    }
    settings = load({}, toml(table), variables)
    assert settings.librdkafka == {
        "client.rack": "b",
        "linger.ms": "7",
        "check.crcs": "true",
        "ssl.keystore.password": "s3cret",
        "sasl.oauthbearer.assertion.file": "token.jwt",
    }
    assert "s3cret" not in repr(settings)
    assert settings.redacted("rack b, s3cret") == "rack b, ***"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("acks = 1", "could be lost"),
        ("topic.request.required.acks = 0", "could be lost"),
        ('isolation.level = "read_uncommitted"', "counted twice"),
        ('"enable.auto.commit" = true', "counted twice"),
        ('group.protocol = "consumer"', "parted from its state"),
        ('group.id = "other"', "--prefix"),
        ('sasl.password = "s3cret"', "ROADCAST_SASL_PASSWORD"),
        ('ssl.keystore.password = "s3cret"', "ROADCAST_LIBRDKAFKA_SSL_KEYSTORE_PASSWORD_FILE"),
        ('error_cb = "print"', "no property to set"),
        ('debug = ["all"]', "must be text"),
    ],
)
def test_properties_that_would_do_harm_are_refused(toml, line, words):
    with pytest.raises(UserError, match=words) as refusal:
        load({}, toml(f"[librdkafka]\n{line}"), {})
    assert "s3cret" not in str(refusal.value)


def test_variables_are_held_to_the_same_rules():
    with pytest.raises(UserError, match=r"ROADCAST_LIBRDKAFKA_ACKS: acks cannot be set"):
        load(environ={"ROADCAST_LIBRDKAFKA_ACKS": "0"})


@pytest.mark.parametrize("new", [new_consumer, new_producer])
@pytest.mark.parametrize(
    ("line", "words"),
    [("lingr.ms = 5", 'No such .* "lingr.ms"'), ("linger.ms = -1", "value -1 is outside")],
)
def test_the_table_overrides_a_clients_own_and_is_checked(toml, new, line, words):
    settings = load({}, toml(f"[librdkafka]\n{line}"), {})
    with pytest.raises(UserError, match=rf"\[librdkafka\].*{words}"):
        new(settings, {"group.id": "g", "linger.ms": 5})


@pytest.mark.parametrize("key", ["schema_registry", "oauth_token_url", "broker"])
def test_a_password_in_a_url_is_refused_and_not_shown(key):
    with pytest.raises(UserError) as refusal:
        load({key: "https://user:s3cret,@/x@example.org"}, environ={})
    assert "s3cret" not in str(refusal.value)

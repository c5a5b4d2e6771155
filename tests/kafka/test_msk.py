"""AWS's own signer, with made-up credentials. It signs without a network."""

import base64
import os
import time
from urllib.parse import parse_qs, urlsplit

import pytest

from stream_app.errors import UserError
from stream_app.kafka import security
from stream_app.kafka.client import Unreachable, client_config
from stream_app.settings import load


@pytest.fixture(autouse=True)
def nowhere_to_look_for_credentials(monkeypatch, tmp_path):
    own = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    files = "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG"
    own |= dict.fromkeys(files, str(tmp_path / "absent")) | {"AWS_EC2_METADATA_DISABLED": "true"}
    own |= {"AWS_ACCESS_KEY_ID": "AKIAMADEUP", "AWS_SECRET_ACCESS_KEY": "made-up-s3cret"}
    monkeypatch.setattr(os, "environ", own)
    security._signed.cache_clear()


def properties(broker, **more):
    """No client is made, so nothing connects to these names."""
    flags = {"broker": broker, "sasl_mechanism": "aws_msk_iam", **more}
    return client_config(load(flags, environ={}))


@pytest.mark.parametrize(
    ("broker", "more", "region"),
    [
        ("b-1.roads.x1y2z3.c2.kafka.eu-west-1.amazonaws.com:9098", {}, "eu-west-1"),
        ("boot-x1y2z3.c1.kafka-serverless.us-east-2.amazonaws.com:9098", {}, "us-east-2"),
        ("kafka.example.org:9098", {"aws_region": "eu-north-1"}, "eu-north-1"),
    ],
)
def test_the_token_is_signed_for_the_clusters_region(broker, more, region):
    config = properties(broker, **more)
    assert (config["security.protocol"], config["sasl.mechanism"]) == ("sasl_ssl", "OAUTHBEARER")
    token, expires_s = config["oauth_cb"](None)
    query = parse_qs(urlsplit(base64.urlsafe_b64decode(token + "==").decode()).query)
    key, _, *scope = query["X-Amz-Credential"][0].split("/")
    assert (key, scope) == ("AKIAMADEUP", [region, "kafka-cluster", "aws4_request"])
    assert 600 < expires_s - time.time() <= 900


def test_a_missing_region_is_named():
    with pytest.raises(UserError, match="--aws-region"):
        properties("kafka.example.org:9098")


def test_missing_credentials_are_waited_for(monkeypatch):
    monkeypatch.setattr("botocore.session.Session.get_credentials", lambda _: None)
    with pytest.raises(Unreachable, match="AWS credentials for MSK: none were found"):
        properties("kafka.example.org:9098", aws_region="eu-north-1")

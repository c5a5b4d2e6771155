"""Stand-ins for the two sources of OAuth tokens. The broker takes tokens without a signature."""

import base64
import json
import time
from urllib.parse import parse_qs

from tests.support.http import StandIn

CLIENT_SECRET = "oauth-s3cret"
# librdkafka renews a token up to a second after 80% of its life, and logs in again at 90%. With a
# short life it would do so with the old token, twice in a second, and the broker would hang up.
LIFE_S = 20

# Found before the real signer through PYTHONPATH. Its "credentials" are the provider's.
SIGNER = """
import json, os, urllib.request

def generate_auth_token(region):
    assert region == "eu-west-1"
    reply = json.load(urllib.request.urlopen(os.environ["STAND_IN_TOKENS"]))
    return reply["access_token"], reply["expires_at"] * 1000
"""


class Provider(StandIn):
    """Gives a short-lived token for any client id. `issued` has the id of each."""

    def __init__(self):
        self.issued = []
        super().__init__()

    def answer(self, path, headers, body):
        if path.startswith("/signer/"):
            client = path.removeprefix("/signer/")
        else:
            login = base64.b64decode(headers["Authorization"].removeprefix("Basic ")).decode()
            client, secret = login.split(":")
            if secret != CLIENT_SECRET:
                return 401, {"error": "invalid_client", "error_description": f"not {secret}"}
        self.issued.append(client)
        scope = parse_qs(body.decode()).get("scope", ["kafka"])[0]
        now_s = int(time.time())
        claims = {"sub": client, "scope": scope, "iat": now_s - 1, "exp": now_s + LIFE_S}
        token = f"{_part({'alg': 'none'})}.{_part(claims)}."
        return 200, {"access_token": token, "expires_at": claims["exp"]}


def _part(fields):
    return base64.urlsafe_b64encode(json.dumps(fields).encode()).decode().rstrip("=")

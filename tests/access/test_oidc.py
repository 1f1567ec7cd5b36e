import json
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import rsa
from jwt.algorithms import RSAAlgorithm

from app.access import oidc


class Issuer(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Documents)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.keys = {name: rsa.generate_private_key(65537, 2048) for name in ("old", "new")}
        self.published, self.is_up = ["old"], True

    def header(self, key="old", kid=None, algorithm="RS256", **changes):
        claims = {
            "iss": self.url,
            "aud": "siglasso",
            "sub": "u-1",
            "exp": time.time() + 300,
            "realm": {"roles": ["nurse"]},
        }
        claims = {name: value for name, value in (claims | changes).items() if value is not None}
        return {
            "Authorization": f"Bearer {jwt.encode(claims, self.keys.get(key, key), algorithm, {'kid': kid or 'old'})}"
        }


class Documents(BaseHTTPRequestHandler):
    def do_GET(self):
        issuer = self.server
        keys = [RSAAlgorithm.to_jwk(issuer.keys[k].public_key(), as_dict=True) | {"kid": k} for k in issuer.published]
        documents = {
            "/.well-known/openid-configuration": {"issuer": issuer.url, "jwks_uri": f"{issuer.url}/keys"},
            "/keys": {"keys": keys},
        }
        self.send_response(200 if issuer.is_up else 502)
        self.end_headers()
        self.wfile.write(json.dumps(documents[self.path]).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def issuer():
    with Issuer() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_tokens_are_checked_mapped_to_scopes_and_survive_a_rotation(start_app, issuer, refused, monkeypatch):
    monkeypatch.setattr(oidc, "REFETCH_SECONDS", 0)
    site = {"oidc_issuer": issuer.url, "oidc_audience": "siglasso", "oidc_claim": "realm.roles"}
    with start_app(**site, oidc_scopes={"nurse": ["read_patients"]}) as client:
        issuer.is_up = False
        refused(client.get("/v1/ward", headers=issuer.header()), 503, "identity provider")
        issuer.is_up = True
        assert client.get("/v1/ward", headers=issuer.header()).status_code == 200
        refused(client.get("/v1/keys", headers=issuer.header()), 403, "admin")
        refused(client.get("/v1/keys", headers=issuer.header(realm={"roles": ["admin"]})), 403, "admin")
        for wrong in (
            {"iss": "https://other.example"},
            {"aud": "other"},
            {"exp": time.time() - 100},
            {"exp": None},
            {"nbf": time.time() + 100},
            {"sub": None},
            {"key": "new"},
            {"key": "new", "kid": "new"},
            {"algorithm": "RS512"},
            {"algorithm": "HS256", "key": "s" * 32},
            {"algorithm": "none", "key": None},
        ):
            refused(client.get("/v1/ward", headers=issuer.header(**wrong)), 401, "token is refused")
        refused(client.get("/v1/ward", headers={"Authorization": "Bearer a.b.c"}), 401, "token is refused")
        issuer.published = ["new"]
        assert client.get("/v1/ward", headers=issuer.header("new", "new")).status_code == 200
        assert client.get("/v1/ward", headers=issuer.header()).status_code == 401
        assert client.get("/v1/audit?actor=oidc:u-1&action=get_ward").json()["total"] == 2

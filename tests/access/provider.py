"""An independent OpenID Connect provider on loopback, from oidc-provider-mock."""

import base64
import hashlib
from contextlib import contextmanager
from unittest.mock import patch

from flask import request
from oidc_provider_mock import User, run_server_in_thread

NURSE = "Test <b>Nurse</b>"
USERS = [User(sub="u-1", claims={"name": NURSE, "roles": ["nurse"]}), User(sub="u-2", claims={"roles": ["porter"]})]
SCOPES = {"nurse": ["view_patients", "acknowledge", "enter_readings"]}


@contextmanager
def providing():
    """Gives its issuer. It does not check PKCE itself, so that is added here, as RFC 7636 has it."""
    challenges = set()

    def require_pkce():
        if request.args.get("code_challenge_method") == "S256":
            challenges.add(request.args["code_challenge"])
        digest = hashlib.sha256(request.form.get("code_verifier", "").encode()).digest()
        if "grant_type" in request.form and base64.urlsafe_b64encode(digest).rstrip(b"=").decode() not in challenges:
            return {"error": "invalid_grant"}, 400
        return None

    with (
        patch.dict("os.environ", AUTHLIB_INSECURE_TRANSPORT="1"),
        run_server_in_thread(user_claims=USERS, require_nonce=True) as server,
    ):
        flask = server.app
        while not hasattr(flask, "before_request"):
            flask = flask.app
        flask.before_request(require_pkce)
        yield f"http://localhost:{server.server_port}"

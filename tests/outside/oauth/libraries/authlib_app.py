"""An app built on Authlib. It runs one flow for each line of JSON that it reads, and prints what came of it.

When it needs the user, it prints {"visit": url} or {"device": reply} and reads back where the browser ended up.
"""

import json
import sys
from urllib.parse import parse_qsl, urlsplit

from authlib.integrations.base_client import BaseApp, FrameworkIntegration, OAuth2Mixin, OAuthError, OpenIDMixin
from authlib.integrations.requests_client import OAuth2Session
from authlib.oauth2 import rfc8414, rfc9207
from authlib.oauth2.rfc7523 import PrivateKeyJWT
from authlib.oauth2.rfc8628 import DEVICE_CODE_GRANT_TYPE
from authlib.oidc import discovery, rpinitiated


def say(**message):
    print(json.dumps(message), flush=True)


def ask(**message):
    say(**message)
    return json.loads(sys.stdin.readline())


class App(OAuth2Mixin, OpenIDMixin, BaseApp):
    client_cls = OAuth2Session

    def __init__(self, issuer, client_id, method, secret=None):
        self.issuer = issuer
        self.authentication = {"token_endpoint_auth_method": method, "revocation_endpoint_auth_method": method}
        super().__init__(
            FrameworkIntegration("procura"),
            client_id=client_id,
            client_secret=secret,
            server_metadata_url=discovery.get_well_known_url(issuer, external=True),
            client_auth_methods=[PrivateKeyJWT()],
            client_kwargs={"scope": "openid email", "code_challenge_method": "S256", **self.authentication},
        )
        self.metadata = self.load_server_metadata()

    def session(self):
        session = OAuth2Session(self.client_id, self.client_secret, **self.authentication)
        session.register_client_auth_method(PrivateKeyJWT())
        return session

    def sign_in(self):
        callback = "https://app.example/callback"
        request = self.create_authorization_url(callback)
        response = dict(parse_qsl(urlsplit(ask(visit=request["url"])).query))
        assert (response["state"], response["iss"]) == (request["state"], self.issuer)
        token = self.fetch_access_token(callback, code=response["code"], code_verifier=request["code_verifier"])
        self.parse_id_token(token, request["nonce"], leeway=5)
        return token


def metadata(app):
    extensions = [rfc9207.AuthorizationServerMetadata, rpinitiated.OpenIDProviderMetadata]
    discovery.OpenIDProviderMetadata(app.metadata).validate(extensions)
    reply = app.session().get(rfc8414.get_well_known_url(app.issuer, external=True), withhold_token=True)
    rfc8414.AuthorizationServerMetadata(reply.json()).validate()
    return reply.json()["issuer"]


def code(app):
    return app.userinfo(token=app.sign_in())["email"]


def refresh(app):
    token = app.session().refresh_token(app.metadata["token_endpoint"], app.sign_in()["refresh_token"])
    return app.parse_id_token(token, None)["sub"]


def revocation(app):
    refresh_token = app.sign_in()["refresh_token"]
    app.session().revoke_token(app.metadata["revocation_endpoint"], refresh_token).raise_for_status()
    try:
        app.session().refresh_token(app.metadata["token_endpoint"], refresh_token)
    except OAuthError as refusal:
        return refusal.error


def device(app):
    """Authlib's client has no call for the first step, so that one borrows its authentication."""
    session = app.session()
    auth = session.client_auth(session.token_endpoint_auth_method)
    started = session.post(app.metadata["device_authorization_endpoint"], {"scope": "openid"}, auth=auth).json()
    ask(device=started)
    token = app.fetch_access_token(grant_type=DEVICE_CODE_GRANT_TYPE, device_code=started["device_code"])
    return app.parse_id_token(token, None)["sub"]


def client_credentials(app):
    return app.session().fetch_token(app.metadata["token_endpoint"], grant_type="client_credentials")["scope"]


def introspection(app):
    reply = app.session().introspect_token(app.metadata["introspection_endpoint"], app.sign_in()["access_token"])
    return reply.json()["sub"]


def logout(app):
    request = app.create_logout_url("https://app.example/signed-out", app.sign_in()["id_token"], state="bye")
    return ask(visit=request["url"])


FLOWS = [metadata, code, refresh, revocation, device, client_credentials, introspection, logout]

while line := sys.stdin.readline():
    order = json.loads(line)
    flow = next(flow for flow in FLOWS if flow.__name__ == order["flow"])
    try:
        say(result=flow(App(**order["app"])))
    except Exception as error:
        say(error=repr(error))

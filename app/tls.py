"""Loading a server's TLS certificate."""

import ssl
from pathlib import Path

from app.errors import StartupError


def server_context(name: str, certificate: Path, key: Path | None, client_ca: Path | None) -> ssl.SSLContext:
    """Make a server's TLS context from PEM files. With `client_ca`, each client must show a certificate.

    Unusable files raise a StartupError, which calls them by `name`.
    """
    # A bare context trusts no public authority, so only the site's own can vouch for a client.
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        # With no password, an encrypted key would stop the start at a prompt.
        context.load_cert_chain(certificate, key, password="")
        if client_ca:
            context.load_verify_locations(client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise StartupError(
            f"The {name} files cannot be used: {error.strerror}. "
            "Give PEM files, with the certificate's unencrypted key."
        ) from None
    return context

"""TLS contexts from files, with faults in the user's words."""

import ssl
from pathlib import Path
from typing import NoReturn

from ..model.errors import InputError


def trust(ca_file: str | None) -> ssl.SSLContext:
    """For a client. Without a file, it trusts what the system does."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except (OSError, ValueError):
        raise InputError(f"{ca_file}: cannot be read as certificates; name a PEM file as ca_file") from None


def server_context(certificate: Path, key: Path, flags: str) -> ssl.SSLContext:
    """`flags` is what the names of their two options begin with."""
    for flag, path in ((f"{flags}-cert", certificate), (f"{flags}-key", key)):
        if not path.is_file():
            raise InputError(f"{flag}: {path} is not a file")

    def refuse_passphrase() -> NoReturn:
        raise InputError(f"{flags}-key: {key} has a passphrase; `openssl pkey` writes a copy without one")

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        context.load_cert_chain(certificate, key, refuse_passphrase)
    except OSError as error:
        raise InputError(f"{certificate}, {key}: are not a certificate and its key in PEM: {error.strerror}") from None
    return context

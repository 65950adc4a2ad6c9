"""Where switches connect."""

import socket
import ssl
from dataclasses import dataclass
from pathlib import Path

from ...model.errors import InputError
from ..certificates import server_context


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    tls: ssl.SSLContext | None = None

    @property
    def target(self) -> str:
        """In the form that `ovs-vsctl set-controller` takes."""
        host, port = self.socket.getsockname()[:2]
        address = f"[{host}]" if ":" in host else host
        return f"{'ssl' if self.tls else 'tcp'}:{address}:{port}"


def listen(host: str = "127.0.0.1", port: int = 0, tls: ssl.SSLContext | None = None) -> Listener:
    address = "127.0.0.1" if host.lower() == "localhost" else host
    if not address:  # To the system, this means every address.
        raise InputError("--openflow-host: is empty; name an address, such as 127.0.0.1")
    # asyncio turns off Nagle's delay only for sockets that name their protocol.
    bound = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        bound.bind((address, port))
        bound.listen(socket.SOMAXCONN)
    except (OSError, TypeError) as error:
        bound.close()
        raise InputError(
            f"cannot listen for switches on {host} port {port}: {getattr(error, 'strerror', None) or error}; "
            "choose another --openflow-host or --openflow-port"
        ) from None
    return Listener(bound, tls)


def tls_context(certificate: Path | None, key: Path | None, authority: Path | None) -> ssl.SSLContext | None:
    """Both ends show a certificate. None if no file is named."""
    files = {"--openflow-cert": certificate, "--openflow-key": key, "--openflow-ca": authority}
    if not any(files.values()):
        return None
    if not (certificate and key and authority):
        raise InputError(f"TLS also needs {' and '.join(flag for flag, path in files.items() if not path)}")
    context = server_context(certificate, key, "--openflow")
    if not authority.is_file():
        raise InputError(f"--openflow-ca: {authority} is not a file")
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        context.load_verify_locations(authority)
    except OSError as error:
        raise InputError(f"--openflow-ca: {authority} is not a certificate in PEM: {error.strerror}") from None
    return context

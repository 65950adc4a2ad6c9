"""Requests to one server's management controller, in Redfish. They block."""

import logging
import ssl
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from typing import Any
from urllib.parse import urljoin, urlsplit

import requests
import sushy
from sushy import ResetType as ResetType
from sushy.connector import Connector
from sushy.resources.system.system import System, SystemCollection

from ..model.errors import InputError
from .calls import CallError, Pace, connection_error, status_error
from .certificates import trust
from .endpoints import Redfish

SYSTEMS = "/redfish/v1/Systems"
#: The gentlest first.
WAYS_ON = (ResetType.ON, ResetType.FORCE_ON, ResetType.PUSH_POWER_BUTTON)
WAYS_OFF = (ResetType.GRACEFUL_SHUTDOWN, ResetType.PUSH_POWER_BUTTON, ResetType.FORCE_OFF)

# sushy logs the bodies of error answers, which may repeat the credentials.
logging.getLogger("sushy").setLevel(logging.CRITICAL + 1)


@cache
def _system_trust() -> ssl.SSLContext:
    """It takes too long to load for each of many servers."""
    return trust(None)


class _Adapter(requests.adapters.HTTPAdapter):
    """Trusts what the context does, where requests would bring a list of authorities of its own."""

    def __init__(self, tls: ssl.SSLContext) -> None:
        self._tls = tls
        super().__init__()

    def build_connection_pool_key_attributes(self, request: Any, verify: Any, cert: Any = None) -> Any:
        host, _ = super().build_connection_pool_key_attributes(request, verify, cert)
        return host, {"ssl_context": self._tls, "cert_reqs": "CERT_REQUIRED"}

    def cert_verify(self, conn: Any, url: Any, verify: Any, cert: Any) -> None:
        pass


class Bmc:
    def __init__(self, endpoint: Redfish) -> None:
        self.endpoint, self.pace = endpoint, Pace()
        #: A call makes up to four requests: for the list of systems, the system, its kinds of reset, and the reset.
        self.limit_s = 4 * endpoint.timeout_s
        #: The password that was refused, and how. More tries would lock the account.
        self._refused: tuple[str | None, int] | None = None
        # A missing secret or certificate shows at the start, not at the first boot.
        endpoint.password()
        self._tls()

    def is_on(self) -> bool | None:
        """None between the two states."""
        with self._system() as system:
            if system.power_state is None:
                raise CallError("it reports no PowerState; check that the url is a system's", transient=True)
            return {sushy.PowerState.ON: True, sushy.PowerState.OFF: False}.get(system.power_state)

    def reset(self, on: bool, force: bool, sending: Callable[[ResetType], None]) -> None:
        ways = WAYS_ON if on else WAYS_OFF
        with self._system() as system:
            offered = system.get_allowed_reset_system_values()
            if not (allowed := [kind for kind in ways if kind in offered]):
                raise CallError(f"it offers none of {', '.join(kind.value for kind in ways)}")
            if system.power_state == (sushy.PowerState.ON if on else sushy.PowerState.OFF):
                return
            sending(kind := allowed[-1 if force else 0])
            system.reset_system(kind)

    def _tls(self) -> ssl.SSLContext:
        return trust(self.endpoint.ca_file) if self.endpoint.ca_file else _system_trust()

    @contextmanager
    def _system(self) -> Iterator[Any]:
        try:
            with closing(self._connect()) as connector:
                path = urlsplit(self.endpoint.url).path
                if path.rstrip("/") in ("", "/redfish/v1", SYSTEMS):
                    members = SystemCollection(connector, SYSTEMS).members_identities
                    if len(members) != 1:
                        raise CallError(f"it has {len(members)} systems; give the url of one, such as {SYSTEMS}/1")
                    path = members[0]
                yield System(connector, path)
        except (CallError, InputError):
            raise
        except sushy.exceptions.HTTPError as error:
            raise status_error(error.status_code) from None
        except sushy.exceptions.ConnectionError as error:
            if isinstance(error.__context__, requests.exceptions.InvalidSchema):  # No adapter serves the address.
                raise CallError("it points to another address, which was not followed; check the url") from None
            raise connection_error(error) from None
        except Exception:  # sushy raises all kinds on a document that it does not expect.
            raise CallError(
                "its answer is not a Redfish system that can be reset; check the url", transient=True
            ) from None

    def _connect(self) -> Any:
        """It talks only to the inventory's host, whatever links and redirects that host answers with."""
        endpoint, password = self.endpoint, self.endpoint.password()
        if self._refused and self._refused[0] == password:
            raise _locked_out(self._refused[1])
        # Spelt as in the requests to come. The closing slash keeps out longer host names and ports.
        origin = str(requests.Request("GET", urljoin(endpoint.url, "/")).prepare().url)
        connector = Connector(
            origin,
            default_request_timeout=endpoint.timeout_s,
            server_side_retries=1,
            response_callback=lambda response: self._check(response, password),
        )
        connector._session.trust_env = False
        connector._session.adapters = {origin: _Adapter(self._tls())}
        if endpoint.username:
            # As bytes, since text would have to be Latin-1.
            connector.set_http_basic_auth(endpoint.username.encode(), (password or "").encode(errors="replace"))
        return connector

    def _check(self, response: requests.Response, password: str | None) -> None:
        """Ahead of sushy, which would repeat some requests at once."""
        self.pace.heed(response.headers)
        status = response.status_code
        if status in (401, 403):
            self._refused = password, status
            raise _locked_out(status)
        if status >= 400 and status != 406:  # sushy answers that by asking for another encoding.
            error = status_error(status)
            # The usual answer to a reset of a system that is busy, or has just reached the state.
            error.transient |= status == 400 and response.request.method == "POST"
            raise error


def _locked_out(status: int) -> CallError:
    return CallError(f"{status_error(status)} (nothing is sent until its password changes, or a restart)")

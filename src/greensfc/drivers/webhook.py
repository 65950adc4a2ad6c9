"""Starts, scales and stops functions by asking an outside orchestrator."""

from http import HTTPStatus

import urllib3

from ..model.problem import Server
from .calls import CallError, Pace, connection_error, in_thread, repeat_until_done, status_error
from .certificates import trust
from .endpoints import Webhook


class WebhookFunctions:
    """202 means that the work goes on, and the request is repeated for up to `patience_s`. Any other 2xx is done."""

    def __init__(self, webhook: Webhook, pause_s: float = 0.5, patience_s: float = 100) -> None:
        self.webhook = webhook
        self.pause_s, self.patience_s = pause_s, patience_s
        self._tls, self._pace = trust(webhook.ca_file), Pace()
        webhook.token()  # A missing secret shows at the start, not at the first change.

    async def start(self, server: Server, function: str) -> None:
        await self._ask("start", server, function)

    async def stop(self, server: Server, function: str) -> None:
        await self._ask("stop", server, function)

    async def scale(self, server: Server, function: str, instances: int) -> None:
        """Only the last instance gets a `stop`, so that a receiver which knows no counts never ends one in use."""
        await self._ask("start" if instances else "stop", server, function, instances=instances)

    async def _ask(self, action: str, server: Server, function: str, **more: int) -> None:
        body = {"action": action, "server": server.id, "node": server.node, "function": function, **more}
        try:
            await repeat_until_done(
                lambda: in_thread(lambda: self._post(body), self.webhook.timeout_s),
                self._pace,
                pause_s=lambda failures: self.pause_s * 2**failures,
                tries=3,
                within_s=self.patience_s,
                too_late=f"the work was not done within {self.patience_s:g} s",
            )
        except CallError as error:
            raise CallError(f"webhook: {error}") from None

    def _post(self, body: dict[str, object]) -> bool:
        """Whether the work is done."""
        url = self.webhook.url
        token = self.webhook.token()
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        try:
            # It follows no redirect and uses no proxy, so the token goes only where the inventory says.
            with urllib3.PoolManager(ssl_context=self._tls, timeout=self.webhook.timeout_s, retries=False) as pool:
                response = pool.request("POST", url, json=body, headers=headers, redirect=False, preload_content=False)
                response.close()
        except urllib3.exceptions.HTTPError as error:
            raise connection_error(error) from None
        self._pace.heed(response.headers)
        if not 200 <= response.status < 300:
            raise status_error(response.status)
        return response.status != HTTPStatus.ACCEPTED

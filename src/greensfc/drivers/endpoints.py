"""The inventory's HTTP addresses. It says where their secrets are kept, and never holds one."""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field

from ..model.errors import InputError
from ..model.faults import Fault
from ..model.fields import NUMERIC, Name
from ..model.problem import Item
from ..model.relations import Fields


def _url(text: str) -> str:
    # No message repeats the text, which may hold a password.
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        valid = False
    if not valid or not re.fullmatch(r"[!-~]+", text):
        raise ValueError("must be an address such as https://HOST/PATH, in ASCII and without spaces")
    if "@" in text:
        raise ValueError("must not hold credentials; name an environment variable or a file that has them")
    return text


def _variable(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_]*", text):
        raise ValueError("must be the name of an environment variable, without $, and not the secret itself")
    return text


Url = Annotated[str, AfterValidator(_url)]
Variable = Annotated[str, AfterValidator(_variable)]
Seconds = Annotated[float, Field(gt=0, le=3600), NUMERIC]


class Endpoint(Item):
    url: Url
    ca_file: Name | None = Field(default=None, description="Certificates to trust, in place of the usual ones.")
    timeout_s: Seconds = Field(default=10, description="How long to wait for the answer to one request.")

    def relative_to(self, folder: Path) -> Self:
        files = {name: str(folder / value) for name, value in vars(self).items() if name.endswith("_file") and value}
        return self.model_copy(update=files)


class Redfish(Endpoint):
    """A server's management controller. The url is its system's, or only the host if that has a single system."""

    server: Name
    username: Name | None = None
    password_env: Variable | None = None
    password_file: Name | None = None

    @staticmethod
    def _relation_faults(fields: Fields) -> Iterable[Fault]:
        sources = [name for name in ("password_env", "password_file") if fields.get(name)]
        if len(sources) == 2:
            yield Fault(("password_file",), "is given beside password_env; keep one of them")
        elif bool(sources) != bool(fields.get("username")):
            yield Fault(("username",), "goes with password_env or password_file; give both a name and one of these")

    def password(self) -> str | None:
        return _secret(f"the password of server {self.server!r}", self.password_env, self.password_file)


class Webhook(Endpoint):
    """The orchestrator that starts and stops functions."""

    timeout_s: Seconds = Field(default=30, description="How long to wait for the answer to one request.")
    token_env: Variable | None = None
    token_file: Name | None = None

    @staticmethod
    def _relation_faults(fields: Fields) -> Iterable[Fault]:
        if fields.get("token_env") and fields.get("token_file"):
            yield Fault(("token_file",), "is given beside token_env; keep one of them")

    def token(self) -> str | None:
        token = _secret("the webhook's token", self.token_env, self.token_file)
        if token and not re.fullmatch(r"[!-~]+", token):
            raise InputError("the webhook's token: must be one line of ASCII without spaces; correct it")
        return token


def _secret(what: str, variable: str | None, file: str | None) -> str | None:
    """Read at each use, so that a file can be replaced while the service runs."""
    if variable:
        if not (secret := os.environ.get(variable)):
            raise InputError(f"{what}: the environment variable that the inventory names is not set; export it")
        return secret
    if not file:
        return None
    try:
        secret = Path(file).read_text("utf-8-sig").rstrip("\r\n")
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
        raise InputError(f"{what}: {file} cannot be read: {cause}; correct the file or the inventory") from None
    if not secret:
        raise InputError(f"{what}: {file} is empty; write the secret into it")
    return secret

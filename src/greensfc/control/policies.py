"""The policies by name."""

from collections.abc import Sequence

from ..model.errors import InputError
from ..model.fields import FailureKind
from .auto_policy import AlwaysOnPolicy, AutoPolicy
from .paper_policy import PaperPolicy
from .policy import Policy

POLICIES = {policy.name: policy for policy in (AutoPolicy(), PaperPolicy(), AlwaysOnPolicy())}


def policy_named(name: str, survive: Sequence[FailureKind] = ()) -> Policy:
    if name not in POLICIES:
        raise InputError(f"policy: {name!r} is unknown; the choices are {', '.join(POLICIES)}")
    if survive and not POLICIES[name].protects:
        raise InputError(f"survive: policy {name} cannot keep standbys and repairs; use auto")
    return POLICIES[name]

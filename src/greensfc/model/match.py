"""Which packets belong to a flow or to its replies, and whether two flows claim the same packet."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import ip_interface
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from .faults import Fault, RelationError, quote
from .fields import NUMERIC, Name, Record

PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17, "sctp": 132}
_WITH_PORTS = ("tcp", "udp", "sctp")
ANY_IPV6 = "::/0"
_ENDS = ("source_ip", "target_ip")


@lru_cache(maxsize=4096)
def _prefix_bits(text: str) -> tuple[int, int]:
    """The address and the mask."""
    prefix = ip_interface(text)
    return int(prefix.ip), int(prefix.netmask)


def _prefix(value: object) -> str | None:
    """One spelling for each prefix, so that equal matches compare equal."""
    if value is None:
        return None
    text = value.strip() if isinstance(value, str) else ""
    prefix = None
    if re.fullmatch(r"[0-9a-fA-F:.]+(/[0-9]+)?", text):
        with suppress(ValueError):
            prefix = ip_interface(text)
    if prefix is None:
        raise ValueError(f"must be an IPv4 address or prefix such as 10.1.0.0/16, or an IPv6 one, not {quote(value)}")
    if prefix.ip != prefix.network.network_address:
        raise ValueError(f"{text} has bits set beyond its length; write {prefix.network} or {prefix.ip}")
    return str(prefix.network) if prefix.network.prefixlen or prefix.version == 6 else None


def _protocol(value: object) -> object:
    text = str(value).strip().lower() if isinstance(value, str | int) else None
    return next((name for name, number in PROTOCOLS.items() if text in (name, str(number))), value)


Prefix = Annotated[str | None, BeforeValidator(_prefix)]
# Not 0, which is what switches see as the port of a fragment.
Port = Annotated[int, Field(ge=1, le=65535), NUMERIC]


class Match(Record):
    """The packets of a flow: of IPv6 if an address says so, otherwise of IPv4. An absent field matches anything."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    source_ip: Prefix = Field(default=None, description="An address, or a prefix such as 10.1.0.0/16 or fd00::/64.")
    target_ip: Prefix = Field(default=None, description="Likewise, of the same version of IP.")
    protocol: Annotated[Literal["icmp", "tcp", "udp", "sctp"] | None, BeforeValidator(_protocol)] = Field(
        default=None, description="The protocol above IP."
    )
    source_port: Port | None = Field(default=None, description="Needs the protocol tcp, udp or sctp.")
    target_port: Port | None = Field(default=None, description="Needs the protocol tcp, udp or sctp.")

    @model_validator(mode="after")
    def _check_ports(self) -> Self:
        if (self.source_port or self.target_port) and self.protocol not in _WITH_PORTS:
            raise RelationError([Fault(("protocol",), "must be tcp, udp or sctp where a port is given")])
        return self

    @model_validator(mode="after")
    def _check_version(self) -> Self:
        fields = vars(self)
        if len({":" in fields[end] for end in _ENDS if fields[end]}) > 1:
            raise RelationError([Fault(("target_ip",), "is of another version of IP than source_ip; use two flows")])
        if self.is_ipv6:  # One spelling again: a prefix that says nothing is there only to say the version.
            narrow = {end: None if fields[end] == ANY_IPV6 else fields[end] for end in _ENDS}
            fields.update(narrow if any(narrow.values()) else dict.fromkeys(_ENDS, ANY_IPV6))
        return self

    @property
    def is_ipv6(self) -> bool:
        return ":" in (self.source_ip or self.target_ip or "")

    def __str__(self) -> str:
        return " ".join(f"{name}={value}" for name, value in vars(self).items() if value is not None) or "any"


class Rewrite(Record):
    """What a flow's packets look like once a function has changed them, as a NAT does."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    after: Name = Field(description="The id of a function in the flow's chain. If it occurs twice, the first time.")
    match: Match = Field(description="The whole match from there on.")


def swapped(match: Match) -> Match:
    """The packets that answer those of a match."""
    return Match.model_construct(
        source_ip=match.target_ip,
        target_ip=match.source_ip,
        protocol=match.protocol,
        source_port=match.target_port,
        target_port=match.source_port,
    )


def _bits(match: Match) -> tuple[int, int]:
    """All fields as one value and one mask."""
    value, mask = int(match.is_ipv6), 1
    for prefix in (match.source_ip, match.target_ip):
        address, netmask = _prefix_bits(prefix) if prefix else (0, 0)
        value = value << 128 | address
        mask = mask << 128 | netmask
    for number in (PROTOCOLS.get(match.protocol or ""), match.source_port, match.target_port):
        value = value << 16 | (number or 0)
        mask = mask << 16 | (0xFFFF if number else 0)
    return value, mask


class _Claim(NamedTuple):
    flow: str
    replies: bool
    #: Which of the flow's matches it is.
    number: int


class MatchIndex:
    """Matches by flow id. Finding an overlap takes one look-up for each mask in use, however many flows there are."""

    def __init__(self) -> None:
        self._masks: dict[_Claim, int] = {}
        self._counts: dict[str, int] = {}
        self._values: dict[int, dict[_Claim, int]] = {}
        # Two matches overlap if they agree on the bits that both fix: by mask, by those bits, by value, the claims.
        self._views: dict[int, dict[int, dict[int, dict[_Claim, None]]]] = {}

    def put(self, flow: str, matches: Sequence[Match], two_way: bool = False) -> None:
        """Replace a flow's matches, and those of its replies."""
        for number in range(max(len(matches), self._counts.pop(flow, 0))):
            match = matches[number] if number < len(matches) else None
            self._put(_Claim(flow, False, number), match)
            self._put(_Claim(flow, True, number), swapped(match) if match and two_way else None)
        if matches:
            self._counts[flow] = len(matches)

    def overlap(self, flow: str, matches: Sequence[Match], two_way: bool = False) -> str | None:
        """Why the flow cannot have these matches in place of its present ones, if a packet would have two owners."""
        backs = [swapped(match) for match in matches] if two_way else []
        for back in backs:
            if any(_share_a_packet(match, back) for match in matches):
                return (
                    f"overlaps the match of its own replies ({back}); a flow with return_mbps needs a source_ip and "
                    "a target_ip that share no address, or a source_port and a target_port that differ"
                )
        for number, match in enumerate(matches):
            if other := self._rival(flow, *_bits(match)):
                return _overlap_message(f"once rewritten ({match}) it overlaps" if number else "overlaps", other)
        for back in backs:
            if other := self._rival(flow, *_bits(back)):
                return _overlap_message(f"the match of its replies ({back}) overlaps", other)
        return None

    def _put(self, claim: _Claim, match: Match | None) -> None:
        if (mask := self._masks.pop(claim, None)) is not None:
            value = self._values[mask].pop(claim)
            for shared, view in self._views[mask].items():
                del view[value & shared][claim]
                if not view[value & shared]:
                    del view[value & shared]
            if not self._values[mask]:
                del self._values[mask], self._views[mask]
        if match is not None:
            value, mask = _bits(match)
            self._masks[claim] = mask
            self._values.setdefault(mask, {})[claim] = value
            for shared, view in self._views.setdefault(mask, {}).items():
                view.setdefault(value & shared, {})[claim] = None

    def _rival(self, flow: str, value: int, mask: int) -> _Claim | None:
        for theirs, views in self._views.items():
            shared = mask & theirs
            if shared not in views:
                views[shared] = {}
                for other, bits in self._values[theirs].items():
                    views[shared].setdefault(bits & shared, {})[other] = None
            for other in views[shared].get(value & shared, ()):
                if other.flow != flow:
                    return other
        return None


def _share_a_packet(one: Match, other: Match) -> bool:
    (value, mask), (other_value, other_mask) = _bits(one), _bits(other)
    return not (value ^ other_value) & mask & other_mask


def _overlap_message(opening: str, other: _Claim) -> str:
    theirs = f"flow {quote(other.flow)}{' once rewritten' if other.number else ''}"
    if other.replies:
        theirs = f"the replies of {theirs} (which has return_mbps)"
    return f"{opening} the match of {theirs}; narrow one of them, so that no packet belongs to both"


def overlap_faults(flows: list[Mapping[str, Any]]) -> Iterator[Fault]:
    """Accepts raw flows too, and skips matches that are malformed."""
    index = MatchIndex()
    for position, flow in enumerate(flows):
        if flow.get("match") is None:
            continue
        try:
            matches = [flow["match"] if isinstance(flow["match"], Match) else Match.model_validate(flow["match"])]
            if isinstance(rewrites := flow.get("rewrites"), list | tuple):
                matches += (Rewrite.model_validate(each).match for each in rewrites)
        except ValidationError:
            continue
        name = str(flow["id"]) if isinstance(flow.get("id"), str | int) else f"flows[{position}]"
        two_way = flow.get("return_mbps") is not None
        if message := index.overlap(name, matches, two_way):
            yield Fault(("flows", position, "match"), message)
        else:
            index.put(name, matches, two_way)

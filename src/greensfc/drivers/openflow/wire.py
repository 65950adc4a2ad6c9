"""Rules as OpenFlow messages, and the entries of a switch's table as rules.

Flow-mods are packed here, since os-ken takes so long over each that a repair would spend most of its time on that.
"""

import struct
from collections.abc import Mapping
from functools import lru_cache
from ipaddress import ip_address, ip_network
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from ...model.match import ANY_IPV6, Match
from .rules import COOKIE_MASK, COOKIE_PREFIX, IPV6, MPLS, PROTOCOLS_OVER, Rule, match_fields
from .session import DATAPATH
from .tables import UNKNOWN_OUTPUT

_PROTOCOL_NAMES: dict[tuple[int, int], Any] = {
    (kind, number): name for kind, protocols in PROTOCOLS_OVER.items() for name, number in protocols.items()
}
_ENDS = ("src", "dst")
_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
_IN_PORT = struct.Struct("!II")
_LABEL = struct.Struct("!IHII")
_TYPE_AND_LENGTH = struct.Struct("!HH")
_APPLY_ACTIONS = struct.Struct("!HH4x")
_LABEL_ACTION = struct.Struct("!HHH2x")
_SET_FIELD = struct.Struct("!HHII4x")
_OUTPUT = struct.Struct("!HHIH6x")


def is_ours(cookie: int) -> bool:
    return cookie & COOKIE_MASK == COOKIE_PREFIX


def addition(rule: Rule) -> bytes:
    """It replaces a rule with the same key in one step, and takes over its counters."""
    start = _FLOW_MOD.pack(rule.cookie, 0, 0, ofp.OFPFC_ADD, 0, 0, rule.priority, ofp.OFP_NO_BUFFER, 0, 0, 0)
    actions = _actions(rule)
    if actions:
        actions = _APPLY_ACTIONS.pack(ofp.OFPIT_APPLY_ACTIONS, _APPLY_ACTIONS.size + len(actions)) + actions
    return start + _match(rule) + actions


def deletion(rule: Rule) -> bytes:
    return _deletion(0, rule.cookie, rule.priority) + _match(rule)


def entry_deletion(entry: Any) -> bytes:
    match = bytearray()
    parser.OFPMatch(**dict(entry.match.items())).serialize(match, 0)
    return _deletion(entry.table_id, entry.cookie, entry.priority) + match


def port_rules_request(port: int) -> Any:
    """Our rules for packets that enter by this port."""
    match = parser.OFPMatch(in_port=port)
    return parser.OFPFlowStatsRequest(DATAPATH, table_id=0, cookie=COOKIE_PREFIX, cookie_mask=COOKIE_MASK, match=match)


def count_request() -> Any:
    return parser.OFPAggregateStatsRequest(
        DATAPATH, 0, ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY, COOKIE_PREFIX, COOKIE_MASK, parser.OFPMatch()
    )


def read_rule(node: str, entry: Any) -> Rule | None:
    """None if no rule of ours could have this key. Actions that we would not write become an unknown output."""
    fields = dict(entry.match.items())
    try:
        match = _read_match(fields) if fields.get("eth_type") in PROTOCOLS_OVER else None
        bare = Rule(node, entry.cookie, fields["in_port"], match, fields.get("mpls_label"), priority=entry.priority)
    except (KeyError, ValueError):
        return None
    if entry.table_id or _canonical(bare.fields()) != _canonical(fields):
        return None
    actions = [action for instruction in entry.instructions for action in getattr(instruction, "actions", ())]
    by_type = {action.type: action for action in actions}
    label = getattr(by_type.get(ofp.OFPAT_SET_FIELD), "value", None)
    label = label if isinstance(label, int) and label < 2**32 else None
    port = getattr(by_type.get(ofp.OFPAT_OUTPUT), "port", None)
    pushes = ofp.OFPAT_PUSH_MPLS in by_type
    rule = bare._replace(
        push=label if pushes else None,
        swap=None if pushes else label,
        pop=getattr(by_type.get(ofp.OFPAT_POP_MPLS), "ethertype", None),
        output=bare.in_port if port == ofp.OFPP_IN_PORT else port,
    )
    plain = all(each.type == ofp.OFPIT_APPLY_ACTIONS for each in entry.instructions)
    if plain and not (entry.idle_timeout or entry.hard_timeout) and _gist(actions) == _gist(_parsed(_actions(rule))):
        return rule
    return bare._replace(output=UNKNOWN_OUTPUT)


def _canonical(fields: Mapping[str, Any]) -> dict[str, object]:
    """An IPv6 address has several spellings."""
    return {
        name: _prefix(value) if name.startswith("ipv6_") and name[5:] in _ENDS else value
        for name, value in fields.items()
    }


def _prefix(value: str | tuple[str, str]) -> str:
    """Raises ValueError for a mask with holes."""
    if isinstance(value, str):
        return str(ip_network(value))
    address, mask = map(ip_address, value)
    prefix = ip_network((address, int(mask).bit_count()))
    if prefix.netmask != mask:
        raise ValueError(value)
    return str(prefix)


def _read_match(fields: dict[str, Any]) -> Match:
    version, anything = (6, ANY_IPV6) if fields["eth_type"] == IPV6 else (4, None)
    source, target = (_prefix(value) if (value := fields.get(f"ipv{version}_{end}")) else anything for end in _ENDS)
    protocol = _PROTOCOL_NAMES[fields["eth_type"], fields["ip_proto"]] if "ip_proto" in fields else None
    return Match(
        source_ip=source,
        target_ip=target,
        protocol=protocol,
        source_port=fields.get(f"{protocol}_src"),
        target_port=fields.get(f"{protocol}_dst"),
    )


def _match(rule: Rule) -> bytes:
    fields = _IN_PORT.pack(ofp.OXM_OF_IN_PORT, rule.in_port)
    if rule.label is not None:
        fields += _LABEL.pack(ofp.OXM_OF_ETH_TYPE, MPLS, ofp.OXM_OF_MPLS_LABEL, rule.label)
    if rule.match is not None:
        fields += _packet_fields(rule.match)
    length = _TYPE_AND_LENGTH.size + len(fields)
    return _TYPE_AND_LENGTH.pack(ofp.OFPMT_OXM, length) + fields + bytes(-length % 8)


@lru_cache(maxsize=2**16)
def _packet_fields(match: Match) -> bytes:
    packed = b""
    for name, value in match_fields(match).items():
        header = getattr(ofp, f"OXM_OF_{name.upper()}{'_W' if isinstance(value, tuple) else ''}")
        packed += header.to_bytes(4)
        if isinstance(value, int):
            packed += value.to_bytes(header & 0xFF)
        else:
            packed += b"".join(ip_address(each).packed for each in (value if isinstance(value, tuple) else [value]))
    return packed


def _actions(rule: Rule) -> bytes:
    actions = _LABEL_ACTION.pack(ofp.OFPAT_PUSH_MPLS, _LABEL_ACTION.size, MPLS) if rule.push else b""
    if label := rule.push or rule.swap:
        actions += _SET_FIELD.pack(ofp.OFPAT_SET_FIELD, _SET_FIELD.size, ofp.OXM_OF_MPLS_LABEL, label)
    if rule.pop:
        actions += _LABEL_ACTION.pack(ofp.OFPAT_POP_MPLS, _LABEL_ACTION.size, rule.pop)
    if rule.output is not None:
        port = ofp.OFPP_IN_PORT if rule.output == rule.in_port else rule.output
        actions += _OUTPUT.pack(ofp.OFPAT_OUTPUT, _OUTPUT.size, port, ofp.OFPCML_MAX)
    return actions


def _parsed(packed: bytes) -> list[Any]:
    actions, offset = [], 0
    while offset < len(packed):
        actions.append(parser.OFPAction.parser(packed, offset))
        offset += actions[-1].len
    return actions


def _gist(actions: list[Any]) -> list[list[object]]:
    return [[getattr(each, name, None) for name in ("type", "port", "ethertype", "key", "value")] for each in actions]


def _deletion(table: int, cookie: int, priority: int) -> bytes:
    """Up to the match. Strict and with the whole cookie, so that it cannot hit another's rule."""
    command, anywhere = ofp.OFPFC_DELETE_STRICT, (ofp.OFPP_ANY, ofp.OFPG_ANY)
    return _FLOW_MOD.pack(cookie, 2**64 - 1, table, command, 0, 0, priority, ofp.OFP_NO_BUFFER, *anywhere, 0)

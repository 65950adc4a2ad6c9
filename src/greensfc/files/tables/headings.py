"""The columns of each kind of table, and the headings that people give them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from ...model.faults import closest
from ..units import OUR_UNITS, scale_of
from .prices import price_unit


@dataclass(frozen=True)
class Field:
    name: str
    holds: str  # One of cells.WORDS, a key of OUR_UNITS, count, ratio, degrees, price or per_rate
    words: str = ""  # Other headings, in lower case without spaces or units; the closest in meaning first.
    required: bool = False
    with_unit: str = ""  # Headings that mean this only together with a unit.
    wary: bool = False  # Its headings have other meanings too, so a column whose unit or cells belie it is ignored.


@dataclass(frozen=True)
class Heading:
    field: Field
    rank: int  # Where two columns could be one field, the lower wins.
    scale: float | None = None
    strange_unit: str = ""
    unit: str = ""  # As written.


Fields = tuple[Field, ...]

SOURCE = Field("source", "node", "src from origin sourcenode srcnode fromnode ingress nodea node1 aend sitea", True)
TARGET = Field(
    "target",
    "node",
    "destination dst dest to targetnode destinationnode dstnode tonode egress nodeb node2 zend bend siteb",
    True,
)
_RATE_WORDS = (
    "rate demand traffic bandwidth bitrate datarate throughput bw volume value"
    " trafficvolume peakrate peaktraffic peakbandwidth peak"
)
_BOUND_WORDS = (
    "maxdelay maximumdelay maxlatency delaybound delaybudget delaylimit latencybound latencybudget latencylimit"
    " slalatency latencysla sladelay latency delay"
)
_REPLY_WORDS = (
    "return reply replies returnrate replyrate returntraffic replytraffic returnbandwidth replybandwidth"
    " reverserate reversetraffic reversebandwidth responsetraffic"
)
_ALLOWED_NODES = "allowednodes allowedsites allowedlocations onlyat"
_MEMORY_WORDS = "memory ram mem memorysize ramsize"
RISKS = Field(
    "risks",
    "groups",
    "riskgroups riskgroup sharedrisks sharedrisk sharedriskgroups sharedriskgroup sharedrisklinkgroup srlgs srlg srlgid"
    " failuredomains failuredomain faultdomains faultdomain risk",
    wary=True,
)
FLOWS = (
    Field("id", "text", "flowid flow flowname name demandid"),
    SOURCE,
    TARGET,
    Field("rate_mbps", "rate", _RATE_WORDS),
    Field("chain", "list", "servicechain functionchain sfc functions vnfs vnfchain"),
    Field("ordered", "flag"),
    Field("max_delay_ms", "delay", _BOUND_WORDS),
    Field("priority", "count", "prio weight"),
    Field("match", "match", "packetmatch"),
    Field("return_mbps", "rate", _REPLY_WORDS, with_unit="response responses responserate reverse back", wary=True),
    Field("serve_at", "places", f"servedat processat processedat servicesites {_ALLOWED_NODES}", wary=True),
)
SERVERS = (
    Field("id", "text", "serverid server servername name hostname host"),
    Field("node", "node", "nodeid site location pop switch", True),
    Field("cpu", "count", "cpus cores cpucores vcpu vcpus cpucapacity"),
    Field("active_w", "power", "active activepower poweractive power"),
    Field("idle_w", "power", "idle idlepower poweridle"),
    Field("peak_w", "power", "peak peakpower powerpeak maxpower"),
    Field("functions", "list", "function vnfs"),
    Field("slots", "count"),
    Field("state", "state", "powerstate"),
    Field("boot_s", "duration", "boot boottime"),
    Field("memory_gb", "memory", f"{_MEMORY_WORDS} totalmemory totalram memorycapacity", wary=True),
    Field("off_w", "power", "offpower offdraw powerwhenoff drawwhenoff", with_unit="off poweroff whenoff", wary=True),
    Field("keep_on", "flag", "alwayson stayon stayson muststayon keeprunning neveroff", wary=True),
    Field("pinned", "list", "pinnedfunctions pinnedfunction pinnedvnfs mustrun", wary=True),
    RISKS,
)
_SIZES = (
    Field("instance_cpu", "count", "vcpus vcpu cpus cpucores", wary=True),
    Field("instance_mbps", "rate", "throughput maxthroughput", with_unit="capacity bandwidth maxrate", wary=True),
    Field("instance_memory_gb", "memory", _MEMORY_WORDS, wary=True),
)
# What the rest of a heading can be, once it says "per instance".
_EACH_INSTANCE = re.compile(r"(?i)(per[ _-]*|/ *)?(instance|(?<![a-z])(vm|container|pod|replica)(?![a-z]))")
_SIZES_OF_ONE = tuple(
    replace(field, words=f"{field.words} {field.with_unit} {more}", with_unit="")
    for field, more in zip(_SIZES, ("cpu cores", "rate traffic", ""), strict=True)
)
FUNCTIONS = (
    Field("id", "text", "functionid function functionname vnf name", True),
    *_SIZES,
    Field("cpu_per_mbps", "per_rate", "cpuper coresper cpu cores"),
    Field("delay_ms", "delay", "delay processingdelay latency"),
    Field("hosts", "places", f"allowedhosts allowedservers runson onlyon {_ALLOWED_NODES}", wary=True),
    Field("apart", "list", "apartfrom keepapart keepapartfrom separatefrom antiaffinity notwith neverwith", wary=True),
)
LINKS = (
    SOURCE,
    TARGET,
    Field("capacity_mbps", "rate", "capacity linkcapacity bandwidth linkspeed speed bw rate"),
    Field("delay_ms", "delay", "delay propagationdelay latency"),
    Field("length_km", "length", "length distance dist"),
    Field("directed", "flag", "oneway"),
    Field("background_mbps", "rate", "background backgroundload backgroundtraffic"),
    Field("w_per_mbps", "per_bit", with_unit="power energy draw energyperbit linkpower", wary=True),
    RISKS,
)
SITES = (
    Field("id", "site", "node site nodeid siteid nodename sitename name location pop datacenter datacentre city", True),
    Field("lat", "degrees", "latitude"),
    Field("lon", "degrees", "longitude long lng"),
    Field("pue", "ratio", "powerusageeffectiveness"),
    Field(
        "price_per_kwh",
        "price",
        "price electricityprice energyprice powerprice tariff electricitytariff electricitycost energycost powercost",
        with_unit="cost electricity rate",
    ),
    Field("currency", "currency"),
    Field(
        "carbon_g_per_kwh",
        "carbon",
        "carbon carbonintensity co2 co2e co2eq co2intensity gridcarbon gridcarbonintensity gridintensity emissions"
        " emissionfactor co2emissions",
        with_unit="intensity grid",
    ),
    RISKS,
)
TIMES = (Field("time", "text", "timestamp datetime ts"), Field("date", "text", "day"))
LONG_SERIES = (*TIMES, SOURCE, TARGET, Field("rate_mbps", "rate", _RATE_WORDS, True))
_TOLD_BY_UNIT = ("rate_mbps", "capacity_mbps", "instance_mbps", "w_per_mbps", "carbon_g_per_kwh")


def _key(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold().replace("\u2082", "2")


@lru_cache(maxsize=4096)
def understand(text: str, fields: Fields) -> Heading | None:
    if not text or len(text) > 80 or text[0].isdigit() or ">" in text:
        return None
    text = text.replace("\uff08", "(").replace("\uff09", ")")
    text = re.sub(r"(?i)\((optional|required)\)|[*:]", "", text).strip()
    rest = _EACH_INSTANCE.sub("", text) if fields is FUNCTIONS else text
    if rest != text and (size := understand(re.sub(r"\(\s*\)", "", rest).strip(" _-"), _SIZES_OF_ONE)):
        return replace(size, rank=0)
    return next((heading for field in fields if (heading := _as_field(text, field))), None)


def _as_field(text: str, field: Field) -> Heading | None:
    if field.wary and "%" in text:
        return None
    words = [_key(field.name), *field.words.split()]
    stems = [*words, *field.with_unit.split()]
    gaps = re.finditer(r"[\W_]+(in[ _])?|(?<=[a-z])(?=[A-Z])", text)
    for stem, unit in [*((text[: gap.start()], text[gap.end() :]) for gap in gaps), ("", text)]:
        # A currency sign is part of a price's unit, and not of the gap before it.
        unit = text[len(stem) :] if field.holds == "price" else unit.strip("()[] ")
        if (scale := _scale(unit, field)) is None:
            continue
        if _key(stem) in stems:
            return Heading(field, max(stems.index(_key(stem)), 1), scale, unit=unit)
        if not stem and _tells_the_field(unit, field):
            return Heading(field, len(stems), scale, unit=unit)
    if _key(text) in words:
        rank = words.index(_key(text))
        return Heading(field, rank, None if rank else 1.0)
    bracketed = re.fullmatch(r"(.*?)[(\[](.*)[)\]]", text)
    if bracketed and _key(bracketed[1]) in words:
        has_unit = field.holds in (*OUR_UNITS, "per_rate", "price")
        if not (field.wary and (has_unit or field.holds == "count")):
            return Heading(field, words.index(_key(bracketed[1])), None, bracketed[2] if has_unit else "")
    return None


def _scale(unit: str, field: Field) -> float | None:
    if field.holds == "price":  # Its scale is settled for each cell, which may state a part of the unit.
        price = price_unit(unit)
        return 1.0 if price and any(price) else None
    if field.holds != "per_rate":
        return scale_of(unit, field.holds)
    rate = scale_of(re.sub(r"(?i)^(cores?|cpus?)?\s*(per|/)", "", unit), "rate")
    return 1 / rate if rate else None


def _tells_the_field(unit: str, field: Field) -> bool:
    """Whether a unit alone will do as the heading."""
    if field.holds == "price":
        return bool((price := price_unit(unit)) and price.money and price.kwh)
    if field.name == "instance_memory_gb":
        return field in _SIZES_OF_ONE and len(unit) > 1
    return len(unit) > 3 and field.name in _TOLD_BY_UNIT


def recognised(cells: Iterable[str], fields: Fields) -> set[str]:
    return {heading.field.name for cell in cells if (heading := understand(cell, fields))}


def suggestion(text: str, fields: Iterable[Field]) -> str | None:
    """The field that a misspelt heading is nearest to."""
    names = {word: field.name for field in fields for word in (_key(field.name), *field.words.split()) if word[2:]}
    word = closest(_key(text), names, likeness=0.7)  # Among so many words, a looser match is chance.
    return names[word] if word and abs(len(word) - len(_key(text))) <= 4 else None

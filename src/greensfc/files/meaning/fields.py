"""The fields of each kind of table, and the names that people give them."""

from dataclasses import dataclass, replace


@dataclass(frozen=True, eq=False)
class Field:
    name: str
    holds: str  # One of cells.WORDS, a key of OUR_UNITS, count, ratio, degrees, price, per_rate, traffic or moment
    words: str = ""  # Other headings, in lower case without spaces or units; the closest in meaning first.
    required: bool = False
    with_unit: str = ""  # Headings that mean this only together with a unit.
    wary: bool = False  # Its headings have other meanings too, so a column whose unit or cells belie it is ignored.


Fields = tuple[Field, ...]

_PLACES = ("node", "device", "router", "switch", "host", "hostname", "site", "pop", "location", "city", "endpoint")


def _ends(sides: str, roles: str) -> str:
    """Such as Device A, A-End Site, side_a_device, termination_a_device and Local Router."""
    forms = (
        "{0}{1}",
        "{1}{0}",
        "{1}end{0}",
        "{1}side{0}",
        "side{1}{0}",
        "{0}{1}end",
        "termination{1}{0}",
        "{0}{1}name",
    )
    words = [form.format(place, side) for place in _PLACES for side in sides for form in forms]
    words += [role + place + tail for place in _PLACES for role in roles.split() for tail in ("", "name")]
    words += [form.format(side) for side in sides for form in ("{}end", "end{}", "side{}", "{}side")]
    return " ".join(word for word in words if not word[0].isdigit())


SOURCE = Field(
    "source",
    "node",
    "src from origin sourcenode srcnode fromnode ingress nodea node1 aend sitea sourceid "
    + _ends("a1", "source src from origin ingress local"),
    True,
)
TARGET = Field(
    "target",
    "node",
    "destination dst dest to targetnode destinationnode dstnode tonode egress nodeb nodez node2 zend bend siteb sitez"
    " targetid " + _ends("bz2", "target destination dst dest to egress remote neighbor neighbour peer"),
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
_WHAT_IT_RUNS = [
    verb + noun for verb in ("installed", "deployed", "hosted", "running", "network") for noun in ("vnfs", "functions")
]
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
    Field("service", "text", "servicename application app"),  # Names flows that have no id, and may repeat.
    Field("match", "match", "packetmatch"),
    Field("return_mbps", "rate", _REPLY_WORDS, with_unit="response responses responserate reverse back", wary=True),
    Field("serve_at", "places", f"servedat processat processedat servicesites {_ALLOWED_NODES}", wary=True),
)
SERVERS = (
    Field("id", "text", "serverid server servername name hostname host"),
    Field("node", "node", "nodeid site location pop switch", True),
    Field("cpu", "count", "cpus cores cpucores vcpu vcpus cpucapacity nodecap"),
    Field("active_w", "power", "active activepower poweractive power"),
    Field(
        "idle_w",
        "power",
        "idle idlepower poweridle idledraw wattsidle poweratidle minpower minimumpower powermin"
        " idlepowerdraw idlepowerconsumption idleconsumption",
    ),
    Field(
        "peak_w",
        "power",
        "peak peakpower powerpeak maxpower maximumpower powermax maxdraw peakdraw wattsmax fullloadpower"
        " poweratfullload maxpowerdraw maximumpowerdraw peakpowerdraw maxpowerconsumption maxconsumption",
        with_unit="max maximum fullload",
    ),
    Field("functions", "list", " ".join(["function vnfs", *_WHAT_IT_RUNS])),
    Field("slots", "count"),
    Field("state", "state", "powerstate powerstatus status operationalstatus poweredon"),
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
SIZES_OF_ONE = tuple(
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
#: Names of a capacity that holds from the source to the target alone.
FORWARD_WORDS = "linkfwdcap capacityst capacityab capacityaz forwardcapacity capacityforward forwardbandwidth"
LINKS = (
    SOURCE,
    TARGET,
    Field(
        "capacity_mbps",
        "rate",
        "capacity linkcapacity bandwidth linkspeed speed bw rate linkbandwidth linkbw linkrate datarate bitrate"
        f" portspeed linkcap cap dr {FORWARD_WORDS}",
    ),
    Field(
        "reverse_mbps",
        "rate",
        "linkbkwdcap capacityts capacityba capacityza reversecapacity capacityreverse backwardcapacity",
    ),
    Field("delay_ms", "delay", "delay propagationdelay latency linkdelay linklatency propdelay"),
    Field("length_km", "length", "length distance dist linklength linkdistance linkdist fibrelength fiberlength"),
    Field("directed", "direction", "oneway isdirected unidirectional"),
    Field("two_way", "direction", "bidirectional isbidirectional undirected duplex fullduplex bothways", wary=True),
    Field("direction", "direction", "directionality dir", wary=True),
    Field("edge_type", "direction", "type linktype", wary=True),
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
#: The figures of a server that a graph may state on a node.
NODES = tuple(
    replace(field, words=f"{field.words} cap nodecpu") if field.name == "cpu" else field
    for field in SERVERS
    if field.name in ("cpu", "memory_gb", "active_w", "idle_w", "peak_w")
)
TIMES = (
    Field("time", "moment", "timestamp datetime ts epoch unixtime"),
    Field("date", "text", "day"),
    Field("elapsed", "moment", "elapsedtime t timestep step timeslot slot interval period offset"),
)
_TRAFFIC = Field("rate_mbps", "traffic", _RATE_WORDS, True, with_unit="total tx sent out amount")
LONG_SERIES = (*TIMES, SOURCE, TARGET, _TRAFFIC)
NAMED_SERIES = (*TIMES, Field("series", "text", "pair odpair metric legend labels label name field", True), _TRAFFIC)
KINDS = {"flows": FLOWS, "servers": SERVERS, "functions": FUNCTIONS, "links": LINKS, "sites": SITES}

"""Common functions and services, for problems that bring none of their own.

The four chains and their traffic shares follow a mix common in the literature on service chains. They, the CPU
costs and the delays are plausible round figures, not measurements. Of the sizes of instances, only the cores and
throughput that name a source are published; the others, and all memory, are guesses.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from .faults import quote
from .problem import Function


@dataclass(frozen=True)
class Service:
    name: str
    chain: tuple[str, ...]
    share: float  # Of all traffic; the shares add up to 1.
    allowance_ms: float  # A flow's bound is its least possible delay plus this.


@dataclass(frozen=True)
class Size:
    """Of one instance."""

    cpu: float
    mbps: float
    memory_gb: float  # Always a guess.
    source: str = ""  # Of cpu and mbps; without one they are guesses too.

    def fields(self) -> dict[str, float]:
        return {"instance_cpu": self.cpu, "instance_mbps": self.mbps, "instance_memory_gb": self.memory_gb}


FUNCTIONS = (
    Function(id="nat", cpu_per_mbps=0.001, delay_ms=0.05),  # Address translation
    Function(id="fw", cpu_per_mbps=0.002, delay_ms=0.1),  # Firewall
    Function(id="tm", cpu_per_mbps=0.01, delay_ms=0.1),  # Traffic monitor
    Function(id="woc", cpu_per_mbps=0.005, delay_ms=0.2),  # WAN optimiser
    Function(id="voc", cpu_per_mbps=0.005, delay_ms=0.2),  # Video optimiser
    Function(id="ids", cpu_per_mbps=0.01, delay_ms=0.4),  # Intrusion detection and prevention
    Function(id="dpi", cpu_per_mbps=0.01, delay_ms=0.4),  # Deep packet inspection
    Function(id="lb", cpu_per_mbps=0.001, delay_ms=0.05),  # Load balancer
    Function(id="vpn", cpu_per_mbps=0.005, delay_ms=0.3),
    Function(id="proxy", cpu_per_mbps=0.004, delay_ms=0.2),
    Function(id="cache", cpu_per_mbps=0.003, delay_ms=0.2),
)

_BARI = "Bari et al. (2015)"
SIZES = {
    "nat": Size(1, 900, 2, _BARI),
    "fw": Size(4, 900, 8, _BARI),
    "proxy": Size(4, 900, 16, _BARI),
    "ids": Size(8, 600, 16, _BARI),
    "vpn": Size(1, 6100, 4, "FD.io's tests of IPsec in VPP 20.01"),  # With packets of mixed sizes.
    "tm": Size(4, 800, 8),  # By analogy with Security Onion's 200 Mbit/s for each worker that inspects traffic.
    "dpi": Size(8, 600, 16),  # As ids.
    "lb": Size(1, 900, 2),  # As nat.
    "woc": Size(4, 900, 16),  # These three as proxy.
    "voc": Size(4, 900, 16),
    "cache": Size(4, 900, 16),
}

#: Other names for the functions above.
SYNONYMS = {"firewall": "fw", "monitor": "tm", "idps": "ids", "ips": "ids", "loadbalancer": "lb", "ipsec": "vpn"}
_KINDS = {
    "nat": "cgnat cgn carriergradenat nat44 nat444 nat64 napt snat pat addresstranslation networkaddresstranslation",
    "fw": "ngfw statefulfirewall nextgenfirewall nextgenerationfirewall packetfilter gifw gifirewall",
    "tm": "trafficmonitor trafficmonitoring monitoring flowmonitor netflow probe",
    "woc": "wanoptimizer wanoptimiser wanoptimization wanoptimisation wanopt wanaccelerator",
    "voc": "videooptimizer videooptimiser videooptimization videooptimisation transcoder",
    "ids": "ids/ips ips/ids nids nips intrusiondetection intrusionprevention intrusiondetectionsystem snort suricata",
    "dpi": "deeppacketinspection packetinspection",
    "lb": "loadbalancing slb adc",
    "vpn": "vpngateway vpngw vpnconcentrator ipsecvpn ipsecgateway secgw securitygateway wireguard",
    "proxy": "webproxy httpproxy",
    "cache": "cdn webcache cdncache",
}
#: Kinds and makes of the functions above. They take its figures, but two of them may be different functions.
KINDS = {name: function for function, names in _KINDS.items() for name in names.split()}

SERVICES = (
    Service("web", ("nat", "fw", "tm", "woc", "ids"), share=0.18, allowance_ms=100),
    Service("voip", ("nat", "fw", "tm", "fw", "nat"), share=0.12, allowance_ms=20),
    Service("video", ("nat", "fw", "tm", "voc", "ids"), share=0.69, allowance_ms=40),
    Service("gaming", ("nat", "fw", "voc", "woc", "ids"), share=0.01, allowance_ms=15),
)


def credit_sizes(sizes: Mapping[str, Size]) -> str:
    """Where the sizes of these functions come from, and which are guesses."""
    sources = sorted({size.source for size in sizes.values()}, key=lambda source: (not source, source))
    parts = [
        f"of {', '.join(quote(name) for name, size in sizes.items() if size.source == source)} "
        + (f"follow {source}" if source else "are guesses")
        for source in sources
    ]
    return f"The cores and throughput {'; those '.join(parts)}. All memory is a guess."

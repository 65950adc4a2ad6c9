"""Common functions and services, for problems that bring none of their own.

The four chains and their traffic shares follow a mix common in the literature on service chains. They, the CPU
costs and the delays are plausible round figures, not measurements.
"""

from dataclasses import dataclass

from .problem import Function


@dataclass(frozen=True)
class Service:
    name: str
    chain: tuple[str, ...]
    share: float  # Of all traffic; the shares add up to 1.
    allowance_ms: float  # A flow's bound is its least possible delay plus this.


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

#: Other names for the functions above.
SYNONYMS = {"firewall": "fw", "monitor": "tm", "idps": "ids", "ips": "ids", "loadbalancer": "lb", "ipsec": "vpn"}

SERVICES = (
    Service("web", ("nat", "fw", "tm", "woc", "ids"), share=0.18, allowance_ms=100),
    Service("voip", ("nat", "fw", "tm", "fw", "nat"), share=0.12, allowance_ms=20),
    Service("video", ("nat", "fw", "tm", "voc", "ids"), share=0.69, allowance_ms=40),
    Service("gaming", ("nat", "fw", "voc", "woc", "ids"), share=0.01, allowance_ms=15),
)

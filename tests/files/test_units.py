import networkx as nx
import pytest

from greensfc.files.meaning.fields import LINKS
from greensfc.files.meaning.headings import understand
from greensfc.files.topologies import read_topology
from greensfc.files.units import is_amount, scale_of

RATES = {
    1: "Mbps|mbps|MBPS|Mb/s|Mbit/s|MBit/sec|Mbits/s|megabits per second|Megabit/s|MBITPERSEC|mbit_s|Mbit s-1|M|meg",
    8: "MB/s|MBps|MB/sec|MByte/s|megabytes per second|Mo/s|MB_s",
    1000: "Gbit/s|gigabits per second|Gb|GbE|Gig|Ｇｂｐｓ",  # noqa: RUF001
    1.048576: "Mibit/s|Mibps|mebibits per second",
    8.388608: "MiB/s|mebibytes/s",
    0.008192: "KiB/s",
    1e-6: "bps|b/s|bits/sec|bit per second",
    8e-6: "B/s|Bps|bytes/s|octets per second|bytes_per_second",
    8000 / 3600: "GB/h|gigabytes per hour",
}


@pytest.mark.parametrize(("unit", "mbps"), [(unit, mbps) for mbps, units in RATES.items() for unit in units.split("|")])
def test_a_rate_means_the_same_in_a_heading_an_attribute_and_a_value(unit, mbps):
    assert scale_of(unit, "rate") == pytest.approx(mbps) and not is_amount(unit)
    for brackets in ("()", "[]", "{}", "<>", "\uff08\uff09", "\u3010\u3011", (" in ", "")):
        name = f"Capacity {brackets[0]}{unit}{brackets[1]}"
        assert understand(name, LINKS).scale == pytest.approx(mbps)
        assert capacity_of({name: 3}) == pytest.approx(3 * mbps)
    assert capacity_of({"bw": f"3 {unit}"}) == capacity_of({"bw": 3, "bw_unit": unit}) == pytest.approx(3 * mbps)


def capacity_of(attributes):
    return read_topology(nx.Graph([("a", "b", attributes)])).links[0].capacity_mbps


@pytest.mark.parametrize("unit", ["bytes", "B", "GB", "MiB", "octets", "kilobytes"])
def test_an_amount_is_no_rate(unit):
    assert is_amount(unit) and scale_of(unit, "rate") is None and scale_of(unit, "amount")


@pytest.mark.parametrize(
    "name", ["bw_ts", "bw_ms", "speed_ks", "capacity_t", "capacity_b", "capacity_to", "delay_min", "delays", "speeds"]
)
def test_the_ending_of_a_name_is_no_unit(name):
    assert understand(name, LINKS) is None
    network = read_topology(nx.Graph([("a", "b", {name: 5})]))
    assert (network.links[0].capacity_mbps, network.links[0].delay_ms) == (None, None)
    assert f"not used: '{name}'" in network.assumptions[-1]


@pytest.mark.parametrize(
    ("name", "scale"),
    [
        ("delayms", 1),
        ("capacitygbps", 1000),
        ("capacity_MBps", 8),
        ("Delay [microseconds]", 1e-3),
        ("Latency (\xb5s)", 1e-3),
        ("Distance in kilometres", 1),
        ("Length {feet}", 0.0003048),
    ],
)
def test_other_ways_to_state_a_unit(name, scale):
    assert understand(name, LINKS).scale == scale


def test_a_unit_of_one_letter_is_taken_with_a_note():
    network = read_topology(nx.Graph([("a", "b", {"capacity_g": 5})]))
    assert network.links[0].capacity_mbps == 5000 and "g in 'capacity_g' as Gbit/s" in network.assumptions[0]


def test_a_graph_may_state_its_units():
    graph = nx.Graph([("a", "b", {"capacity": 2, "delay": 500})], capacity_unit="Gbps", delay_unit="us")
    assert [(link.capacity_mbps, link.delay_ms) for link in read_topology(graph).links] == [(2000, 0.5)]

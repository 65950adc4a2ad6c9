import random
import re
from ipaddress import ip_network
from itertools import product

import pytest
from samples import edited, problem_data

import greensfc
from greensfc import InputError, Match, Problem
from greensfc.model.match import MatchIndex


def share_a_packet(one, other):
    if (":" in f"{one.source_ip}{one.target_ip}") != (":" in f"{other.source_ip}{other.target_ip}"):
        return False
    for name, ours in one:
        theirs = getattr(other, name)
        if ours and theirs and not (ip_network(ours).overlaps(ip_network(theirs)) if "_ip" in name else ours == theirs):
            return False
    return True


def claims(match, two_way):
    """By whether they are its replies, the packets of a flow."""
    other_end = {"source": "target", "target": "source"}
    back = {other_end.get(name[:6], name[:6]) + name[6:]: value for name, value in match}
    return {False: match, True: Match(**back)} if two_way else {False: match}


def test_the_index_agrees_with_comparing_every_pair():
    rng, index, held, verdicts = random.Random(0), MatchIndex(), {}, set()
    ipv6 = [None, "::/0", "::/1", "::a01:1", "fd00::/8", "fd00:1::/32", "fd00:2::/32"]
    ipv4 = [None, "10.0.0.0/8", "10.1.0.0/16", "10.2.0.0/16", "10.1.0.1", "10.1.0.2", "11.0.0.0/8"]
    for _ in range(1500):
        name, protocol, two_way = str(rng.randrange(8)), rng.choice([None, "tcp", "udp"]), rng.random() < 0.5
        ports = {end: rng.choice([None, 1, 65535]) for end in ("source_port", "target_port") if protocol}
        prefixes = rng.choice([ipv4, ipv6])
        match = Match(source_ip=rng.choice(prefixes), target_ip=rng.choice(prefixes), protocol=protocol, **ports)
        ours = claims(match, two_way)
        truths = {
            (we_reply, they_reply, other)
            for other, theirs in held.items()
            for (we_reply, one), (they_reply, two) in product(ours.items(), theirs.items())
            if other != name and share_a_packet(one, two)
        }
        if two_way and share_a_packet(*ours.values()):
            truths = {"own"}
        said = index.overlap(name, [match], two_way)
        if said and (named := re.search(r"flow '(\d)'", said)):
            said = "of its replies" in said, "the replies of" in said, named[1]
        elif said and "its own replies" in said:
            said = "own"
        assert said in (truths or [None])
        verdicts.add(said[:2] if isinstance(said, tuple) else said)
        held[name] = rng.choice([ours, ours, {}])
        index.put(name, [match] if held[name] else [], two_way)
    # Two flows whose replies overlap also overlap on the way out, which is named first.
    assert verdicts == {None, "own", (False, False), (False, True), (True, False)}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flows.0.return_mbps": 0}, "'loop', match: overlaps the match of the replies of flow 'web'"),
        ({"flows.1.return_mbps": 1}, "its replies (source_ip=10.1.0.0/16 target_ip=10.2.0.0/16) overlaps the match"),
        ({"flows.0.return_mbps": 1, "flows.0.match.source_ip": None}, "'web', match: overlaps the match of its own"),
    ],
)
def test_a_match_that_is_good_one_way_can_overlap_as_a_reply(changes, words):
    there = {"source_ip": "10.1.0.0/16", "target_ip": "10.2.0.0/16"}
    back = {"source_ip": "10.2.0.0/16", "target_ip": "10.1.0.0/16"}
    data = edited(problem_data(), {"flows.0.match": there, "flows.1.match": back})
    Problem(**data)
    with pytest.raises(InputError, match=re.escape(words)):
        Problem(**edited(data, changes))


@pytest.mark.parametrize(
    ("match", "words"),
    [
        ({"source_ip": "10.1.0.1/16"}, "write 10.1.0.0/16 or 10.1.0.1"),
        ({"source_ip": "::1", "target_ip": "10.0.0.1"}, "another version of IP"),
        ({"source_ip": "fe80::1%eth0"}, "IPv6"),
        ({"source_ip": 5}, "IPv4"),
        ({"target_port": 80}, "tcp, udp or sctp"),
        ({"protocol": "tcp", "target_port": 65536}, "at most 65535"),
        ({"protocol": "http"}, "'udp'"),
        ({"source": "10.0.0.1"}, "did you mean 'source_ip'"),
        ("udp", "mapping"),
        ({"target_ip": "10.0.0.0/8"}, "overlaps the match of flow 'web'"),
    ],
)
def test_a_bad_match_is_explained(match, words):
    with pytest.raises(InputError, match=r"flows\[1\] 'loop', match") as caught:
        Problem(**edited(problem_data(), {"flows.0.match": {"protocol": "udp"}, "flows.1.match": match}))
    assert words in str(caught.value)


def test_a_match_of_ipv6_has_one_spelling():
    assert Match(source_ip="::/0", target_ip="FD00:0::1") == Match(target_ip="fd00::1/128")
    assert Match(source_ip="::/0") == Match(target_ip="::/0") != Match()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"flows.0.match": None}, "needs the match that the flow starts with"),
        ({"flows.0.rewrites.0.after": "other"}, "'other' is not in the flow's chain"),
        ({"flows.1.match": {"source_ip": "192.0.2.0/24"}}, "overlaps the match of flow 'web' once rewritten"),
        ({"flows.1.match": {"target_ip": "192.0.2.1"}, "flows.0.return_mbps": 1}, "overlaps"),
        ({"flows.0.rewrites.0.match.source": "192.0.2.1"}, "did you mean 'source_ip'"),
    ],
)
def test_a_rewrite_is_checked_like_a_match_and_kept_in_files(changes, words, tmp_path):
    data = problem_data()
    rewrite = {"after": data["flows"][0]["chain"][0], "match": {"source_ip": "192.0.2.1", "target_ip": "10.2.0.0/16"}}
    match = {"source_ip": "10.1.0.0/16", "target_ip": "10.2.0.0/16"}
    data = edited(data, {"flows.0.match": match, "flows.0.rewrites": [rewrite]})
    greensfc.save(Problem(**data), tmp_path / "problem.yaml")
    assert greensfc.import_problem(tmp_path / "problem.yaml").flows[0].rewrites == (greensfc.Rewrite(**rewrite),)
    with pytest.raises(InputError, match=re.escape(words)):
        Problem(**edited(data, changes))


def test_tables_imports_and_files_keep_a_match(tmp_path):
    table, base = tmp_path / "flows.csv", Problem(**problem_data())
    table.write_text('source,target,match\nOslo,Roma,"target_ip=10.0.0.1, protocol=UDP target_port=53"\nOslo,Bern,\n')
    problem = greensfc.import_problem(base, flows=table)
    expected = [Match(target_ip="10.0.0.1/32", protocol=17, target_port=53), None]
    for name in ("problem.yaml", "problem.json"):
        greensfc.save(problem, tmp_path / name)
        assert [flow.match for flow in greensfc.import_problem(tmp_path / name, scale_demands=2).flows] == expected
    for cell in ("source_ip=fd00::/64 target_ip=::1", "source_ip: fd00::/64; target_ip: ::1"):
        table.write_text(f"source,target,match\nOslo,Roma,{cell}\n")
        assert greensfc.import_problem(base, flows=table).flows[0].match == Match(
            source_ip="fd00::/64", target_ip="::1"
        )
    for cell, words in (("udp", "is not a match"), ("protocol=udp", "overlaps"), ("target_ip=x", "IPv4")):
        table.write_text(f"source,target,match\nOslo,Roma,protocol=udp\nOslo,Bern,{cell}\n")
        with pytest.raises(InputError, match=rf"flows.csv.*3.*{words}"):
            greensfc.import_problem(base, flows=table)

import random
from ipaddress import IPv4Network

import pytest
from samples import edited, problem_data

import greensfc
from greensfc import InputError, Match, Problem
from greensfc.model.match import MatchIndex


def share_a_packet(one, other):
    for name, ours in one:
        theirs = getattr(other, name)
        if (
            ours
            and theirs
            and not (IPv4Network(ours).overlaps(IPv4Network(theirs)) if "_ip" in name else ours == theirs)
        ):
            return False
    return True


def test_the_index_agrees_with_comparing_every_pair():
    rng, index, held, verdicts = random.Random(0), MatchIndex(), {}, set()
    prefixes = [None, "10.0.0.0/8", "10.1.0.0/16", "10.2.0.0/16", "10.1.0.1", "10.1.0.2", "11.0.0.0/8"]
    for _ in range(1500):
        name, protocol = str(rng.randrange(8)), rng.choice([None, "tcp", "udp"])
        ports = {end: rng.choice([None, 1, 65535]) for end in ("source_port", "target_port") if protocol}
        match = Match(source_ip=rng.choice(prefixes), target_ip=rng.choice(prefixes), protocol=protocol, **ports)
        rivals = [other for other, theirs in held.items() if other != name and theirs and share_a_packet(match, theirs)]
        assert index.overlapping(name, match) in (rivals or [None])
        verdicts.add(bool(rivals))
        held[name] = rng.choice([match, match, None])
        index.put(name, held[name])
    assert verdicts == {True, False}


@pytest.mark.parametrize(
    ("match", "words"),
    [
        ({"source_ip": "10.1.0.1/16"}, "write 10.1.0.0/16 or 10.1.0.1"),
        ({"source_ip": "::1"}, "IPv4"),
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


def test_tables_imports_and_files_keep_a_match(tmp_path):
    table, base = tmp_path / "flows.csv", Problem(**problem_data())
    table.write_text('source,target,match\nOslo,Roma,"target_ip=10.0.0.1, protocol=UDP target_port=53"\nOslo,Bern,\n')
    problem = greensfc.import_problem(base, flows=table)
    expected = [Match(target_ip="10.0.0.1/32", protocol=17, target_port=53), None]
    for name in ("problem.yaml", "problem.json"):
        greensfc.save(problem, tmp_path / name)
        assert [flow.match for flow in greensfc.import_problem(tmp_path / name, scale_demands=2).flows] == expected
    for cell, words in (("udp", "is not a match"), ("protocol=udp", "overlaps"), ("target_ip=x", "IPv4")):
        table.write_text(f"source,target,match\nOslo,Roma,protocol=udp\nOslo,Bern,{cell}\n")
        with pytest.raises(InputError, match=rf"flows.csv.*3.*{words}"):
            greensfc.import_problem(base, flows=table)

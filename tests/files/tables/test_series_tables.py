import gzip
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import greensfc
from greensfc import InputError, load_series
from greensfc.files.tables import write_series
from greensfc.files.tables.times import parse_time
from greensfc.model.series import Series
from greensfc.studies.replay.traffic import Traffic

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
TIMES = (datetime(2024, 3, 1, 23, 55, tzinfo=UTC), datetime(2024, 3, 2, tzinfo=UTC))


def read(folder, text, **options):
    (folder / "s.csv").write_text(text, encoding="utf-8")
    return load_series(folder / "s.csv", **options)


@pytest.mark.parametrize(
    "text",
    [
        "time,A>B,B>A\n,-,-\n2024-03-01T23:55Z,1.5,2000\n2024-03-02T01:00+01:00,0,4\n",
        "Load\nDate;Time;A -> B;B -> A\n02.03.2024;0:00;;4\n01.03.2024;23:55;1,5;2.000\n",
        "time,A>B (kbps),B>A\n3/1/2024 11:55 PM,1500,2000\n3/2/2024 12:00 AM,0,4\n",
        "time,source,target,rate_gbps\n1709337300,A,B,0.0015\n1709337300,B,A,2\n1709337600,B,A,0.004\n",
    ],
)
def test_forms_agree(tmp_path, text):
    series = read(tmp_path, text)
    assert (series.times, series.pairs) == (TIMES, (("A", "B"), ("B", "A")))
    assert series.rates.tolist() == [[1.5, 2000], [0, 4]]


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["time", "A>B"], *([time.replace(tzinfo=None), 1.234] for time in TIMES)]:
        book.active.append(row)
    book.save(tmp_path / "s.xlsx")
    series = load_series(tmp_path / "s.xlsx")
    assert (series.times, series.rates.tolist()) == (TIMES, [[1.234], [1.234]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("01/03/2024 10:00,1\n", "row 2.*--date-order dmy"),
        ("2024-03-01,1\n2024-03-01,2\n", "row 3.*repeats row 2"),
        ("2024-02-30,1\n", "not a date"),
        ("2024-03-01,inf\n", "not a number"),
        ("2024-03-01,-1\n", "negative"),
        ("", "no traffic"),
    ],
)
def test_refusals(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "time,A>B\n" + rows)


def test_the_hour_that_repeats_in_autumn(tmp_path):
    rows = "".join(f"27/10/2024 {hour}:30,1\n" for hour in (1, 2, 2, 3))
    series = read(tmp_path, "time,A>B\n" + rows, time_zone="Europe/Rome")
    assert [time.hour for time in series.times] == [23, 0, 1, 2]


def test_real_series(reference):
    path = reference / "problems/replay/abilene-two-weeks.csv.gz"
    with gzip.open(path, "rt") as file:
        truth = np.loadtxt(file, delimiter=",", skiprows=1, usecols=range(1, 133))
    assert np.array_equal(load_series(path).rates, truth)


@seeded
@given(
    st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(
        [
            ("%d/%m/%Y %H:%M", "dmy"),
            ("%m/%d/%y %I:%M %p", "mdy"),
            ("%Y/%m/%d %H:%M:00", "dmy"),
            ("%d-%b-%Y %H:%M", "mdy"),
            ("%A, %B %d, %Y at %I:%M%p", "dmy"),
            ("%Y%m%d-%H%M", "dmy"),
        ]
    ),
)
def test_spellings_of_a_time(moment, spelling):
    assert parse_time(moment.strftime(spelling[0]), spelling[1]) == moment.replace(second=0, microsecond=0)


names = st.text("aNA07 é,;\"'=>-#", min_size=1, max_size=4).map(str.strip).filter(bool)


@seeded
@given(
    st.lists(st.tuples(names, names), min_size=1, max_size=3, unique=True),
    st.lists(st.floats(0, 1e12) | st.just(1.234), min_size=6, max_size=6),
    st.sampled_from(["s.csv", "s.tsv", "s.csv.gz"]),
)
def test_round_trip(tmp_path_factory, pairs, values, name):
    path = tmp_path_factory.getbasetemp() / name
    times = (TIMES[0], TIMES[0] + timedelta(seconds=0.5))
    series = Series(times, tuple(pairs), np.reshape(values, (2, 3))[:, : len(pairs)])
    write_series(series, path)
    back = load_series(path)
    assert (back.times, back.pairs, back.rates.tolist()) == (times, series.pairs, series.rates.tolist())


def answer(*series, name=None):
    metric = {"__name__": name} if name else {}
    result = [{"metric": metric | labels, "values": values} for labels, values in series]
    return json.dumps({"status": "success", "data": {"resultType": "matrix", "result": result}})


AB, BA = {"src": "A", "dst": "B"}, {"source_node": "B", "destination": "A"}
T, U, V = (1709337300 + 300 * step for step in range(3))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (answer((AB, [[T, "8"], [U, "16"]]), (BA, [[T + 0.4, "NaN"], [U + 0.4, "24"]])), {}),
        (answer((AB, [[T, "1e6"], [U, "2e6"]]), (BA, [[U, "3e6"]]), name="tx_bytes_per_second"), {}),
        (answer((AB, [[T, "0"], [U, "3e8"], [V, "9e8"]]),
                (BA, [[U, "1"], [V, "900000001"]]), name="a_bytes_total"), {}),
        (
            answer(*(({"a": a, "z": z, "port": port}, [[T, first], [U, second]]) for a, z, port, first, second in
                     [("A", "B", "1", "8", "6"), ("A", "B", "2", "0", "10"), ("B", "A", "1", "0", "24")])),
            {"map": ["a=source", "z=target"]},
        ),
        (f'# x\nx{{src="A",dst="B"}} 8 {T}000\nx{{src="A",dst="B"}} 16 {U}000\nx{{src="B",dst="A"}} 24 {U}000\n', {}),
        (f'Time,"x{{src=""A"", dst=""B""}}","src: B, dst: A"\n{T}000,8 Mb/s,\n{U}000,2 MB/s,24000 kb/s\n', {}),
        (f"time,A>B,B>A\n{T},8,\n{T + 2},,0\n{U},16,\n{U + 2},,24\n", {}),
        (f"time,A>B,B>A\n{T},300 MB,0\n{U},600 MB,0.9 GB\n", {}),
        (f"time,from,to,Volume (GB)\n{T},A,B,0.3\n{U},A,B,0.6\n{U},B,A,0.9\n", {}),
        (f"time,from,to,value,unit\n{T},A,B,8,Mbps\n{U},A,B,0.016,Gbps\n{U},B,A,3,MB/s\n", {}),
        (f"time,A>B,B>A\n{T},3e8,0\n{U},6e8,9e8\n", {"rate_unit": "bytes"}),
        (f"when,ge-0,ge-1\n{T},8,0\n{U},16,24\n", {"map": {"ge-0": "A>B", "ge-1": "B>A", "when": "time"}}),
    ],
)  # fmt: skip
def test_exports_agree(tmp_path, text, options):
    series = read(tmp_path, text, **options)
    assert (series.times, series.pairs) == (TIMES, (("A", "B"), ("B", "A")))
    assert series.rates == pytest.approx(np.array([[8, 0], [16, 24]]))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,A>B\n0,1\n600,2\n", {}),
        ("Time [min],A>B\n0,1\n10,2\n", {}),
        ("minute,src,dst,rate\n0,A,B,1\n10,A,B,2\n", {}),
        ("step,A>B\n0,1\n1,2\n", {"step": "10m"}),
        ("t,A>B\n0,1\n10,2\n", {"step": timedelta(minutes=10)}),
        ("0,1,0,0\n0,2,0,0\n", {"step": "10m", "nodes": "AB"}),
        ("0 1\n0 0\n\n0 2\n0 0\n", {"step": "10m", "nodes": "AB"}),
    ],
)
def test_times_counted_from_zero(tmp_path, text, options):
    series = read(tmp_path, text, **options)
    assert [time - datetime(2024, 1, 1, tzinfo=UTC) for time in series.times] == [timedelta(), timedelta(minutes=10)]
    assert (series.pairs, series.rates.tolist()) == ((("A", "B"),), [[1], [2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step,A>B\n0,1\n1,2\n", "--step 5m"),
        (f"time,src,dst,bytes\n{T},A,B,1\n", "is an amount.*--step"),
        ("0 1 0 0\n", "--step 5m"),
        ("0 1 0 0 0 0 0 0 0\n", "as for 3 nodes"),
        (answer(({"job": "x"}, [[T, "1"]])), "names no pair of nodes.*--map"),
        ('{"status": "error", "errorType": "bad_data", "error": "oops"}', "Prometheus's error 'oops'"),
        ('{"data": {"resultType": "scalar", "result": [1, "2"]}}', "not a Prometheus matrix"),
        ('{"resultType": ' + "[" * 200_000, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_what_an_export_leaves_open_is_asked_for(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, nodes=["A", "B"])


@pytest.mark.parametrize("seed", range(12))
def test_a_pollers_drift_changes_no_step(tmp_path, seed):
    rng = np.random.default_rng(seed)
    period = rng.choice([15, 60, 300])
    rates, offsets = rng.integers(1, 99, (6, 4)), rng.uniform(0, min(0.7 * period, 100), 4)
    rows = [
        f"{T + step * period + offsets[pair] + rng.uniform(0, 0.5):.3f},A,{pair},{rate}\n"
        for (step, pair), rate in np.ndenumerate(rates)
    ]
    assert read(tmp_path, "time,src,dst,mbps\n" + "".join(rows)).rates.tolist() == rates.tolist()


def test_a_replay_matches_names_that_were_read_without_the_problem(tmp_path):
    problem = greensfc.load(Path(__file__).parents[2] / "importing/cases/abc.json")
    series = read(tmp_path, f"time,src,dst,mbps\n{T},a,b,3\n{T},A,B,4\n{T},b,c,5\n")
    assert Traffic(problem, series).rates(0).tolist() == [7, 5]


@pytest.mark.parametrize(
    ("text", "rates"),
    [
        ("time,A>B,unit\n0,3,Gbps\n300,6,Mbps\n", [3000, 6]),
        ("time,A>B_gbps\n00:00,3\n00:05,6\n", [3000, 6000]),
        ("time,src,dst,GB\n0s,A,B,3\n5 min,A,B,6\n", [80, 160]),
        ("time;rate(tx_bytes_total{src=A,dst=B}[5m])\n0;1e6\n300;2e6\n", [8, 16]),
        ("time;rate(tx_bytes_total{src=A,dst=B}[5m]) * 8 / 1e6\n0;1\n300;2\n", [1, 2]),
        ("time,A>B\n1704067200000.0,1\n1704067500000.0,2\n", [1, 2]),
    ],
)
def test_other_places_for_units_and_spellings_of_times(tmp_path, text, rates):
    series = read(tmp_path, text, nodes=["A", "B"])
    assert series.pairs == (("A", "B"),) and series.rates[:, 0].tolist() == rates
    assert series.times[1] - series.times[0] == timedelta(minutes=5)


@pytest.mark.parametrize("step", [None, "5m"])
def test_counted_times_a_moment_apart_are_one_step(tmp_path, step):
    series = read(tmp_path, "time,src,dst,rate\n0,A,B,1\n1,B,A,2\n300,A,B,3\n301,B,A,4\n", step=step)
    assert series.rates.tolist() == [[1, 2], [3, 4]] and series.times[1] - series.times[0] == timedelta(minutes=5)


def test_an_empty_answer_of_prometheus(tmp_path):
    with pytest.raises(InputError, match="Prometheus found none"):
        read(tmp_path, '{"status": "success", "data": {"resultType": "matrix", "result": []}}')


def test_a_row_of_a_series_with_no_values_is_not_taken_for_headings(tmp_path):
    with pytest.raises(InputError, match="is not a traffic series"):
        read(tmp_path, "Series,Time\nA>B,2024-03-01T10:00\nA>B,2024-03-01T10:05\n")

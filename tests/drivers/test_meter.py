import pytest

from greensfc.drivers.openflow.meter import QUIET_S, Meter

BYTES_PER_MBIT = 125_000


def rates_read(megabits_by, refresh_s, poll_s=5.0, polls=60):
    """What the polls give for a counter that is brought up to date every `refresh_s`."""
    meter, times = Meter(), [3 + poll_s * poll for poll in range(polls)]
    counts = [round(BYTES_PER_MBIT * megabits_by(time // refresh_s * refresh_s)) for time in times]
    return [meter.read({"x": count}, time).get("x") for count, time in zip(counts, times, strict=True)]


@pytest.mark.parametrize(("refresh_s", "poll_s"), [(0.01, 5), (20, 5), (20, 5.1), (7, 5), (30, 1), (45, 5)])
def test_a_steady_flow_reads_as_steady_however_seldom_its_counter_is_refreshed(refresh_s, poll_s):
    rates = [rate for rate in rates_read(lambda time: 100 * time, refresh_s, poll_s, 200) if rate is not None]
    assert len(rates) > 4
    assert rates[:4] == pytest.approx([100] * 4, rel=0.41)
    assert rates[4:] == pytest.approx([100] * len(rates[4:]), rel=0.15)


def test_a_prompt_counter_shows_a_rise_at_the_next_poll():
    rates = rates_read(lambda time: 100 * time + 400 * max(0, time - 103), refresh_s=0.001)
    assert rates[20:22] == pytest.approx([100, 500], rel=0.01)


def test_silence_reads_as_zero_in_the_end_and_its_end_as_no_burst():
    rates = rates_read(lambda time: 100 * max(0, time - 100), refresh_s=20)
    assert rates.index(0) == QUIET_S / 5
    assert {round(rate) for rate in rates if rate is not None} == {0, 100}


def test_a_counter_that_is_reset_or_not_kept_gives_no_rate():
    meter, counts = Meter(), (0, 10**6, 2 * 10**6, 5, 250_005, 500_005, 2**64 - 1)
    readings = [meter.read({"x": count}, 2 * second).get("x") for second, count in enumerate(counts)]
    assert readings == [None, None, pytest.approx(4), None, None, pytest.approx(1), None]

"""What the Qt examples and the path map show."""

from pathlib import Path

import pytest
from gnuradio.otfsod._path_plot import delay_axis

from blocks.examples import Compiled


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    examples = Compiled(tmp_path_factory.mktemp("windows"), ["qt_loopback", "qt_pass"])
    return lambda name: examples.drive(Path(__file__).with_name("window_driver.py"), name)


def test_the_loopback_opens_large_enough_for_its_plots(shown):
    assert shown("qt_loopback") == {"scrolls": False}


def test_the_pass_shows_its_satellites_and_counts_its_losses(shown):
    seen = shown("qt_pass")
    assert not seen["scrolls"]
    for moment, satellites in [(seen["overhead"], 4), (seen["setting"], 1)]:
        assert moment["Satellites in view"] == moment["Paths found"] == str(satellites)
        assert float(moment["Measured SNR"].split()[0]) == pytest.approx(12, abs=1)
        found, true = (
            sorted(moment[port], key=lambda path: path["doppler_hz"])
            for port in ("estimated", "true")
        )
        # The true paths may be those of a later burst.
        for field, tolerance in [("doppler_hz", 500), ("delay_s", 30e-6)]:
            assert [p[field] for p in found] == pytest.approx(
                [p[field] for p in true], abs=tolerance
            )
    lost, _, sent = seen["faint"]["Packets lost"].split()
    assert lost == sent != "0"


def test_the_path_map_spreads_microseconds_and_milliseconds_over_its_height(shown):
    for first, second, last in shown("path_map").values():
        assert last - first > 150
        assert (second - first) / (last - first) == pytest.approx(0.25, abs=0.01)


@pytest.mark.parametrize(
    ("longest_s", "unit", "reach"),
    [(0, "µs", 4), (5e-6, "µs", 5), (144e-6, "µs", 200), (0.9e-3, "ms", 1), (7e-3, "ms", 10)],
)
def test_the_delay_axis_has_a_round_reach_in_a_fitting_unit(longest_s, unit, reach):
    axis = delay_axis(longest_s, zero_pad_s=4e-6)
    assert (axis.unit, axis.high + axis.low) == (unit, pytest.approx(reach))
    assert axis.low < 0 <= longest_s / axis.unit_s < axis.high

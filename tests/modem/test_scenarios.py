import numpy as np
import pytest

from otfsod import Channel, Grid, scenario
from otfsod._channels.scenarios import SCENARIOS

GRID = Grid()
LIGHT = 299_792_458
NAMES = [name for name in SCENARIOS if name != "file"]


def draws(name, count=400, **options):
    """Each field of PhysicalPath, and of Path's own delay, Doppler and gain, as (count, paths)."""
    channels = [scenario(name, GRID, seed, **options).paths() for seed in range(count)]
    rows = [[vars(p) | vars(p.physical(GRID)) for p in paths] for paths in channels]
    return {key: np.array([[path[key] for path in row] for row in rows]) for key in rows[0][0]}


def total_powers(drawn):
    return np.sum(abs(drawn["gain"]) ** 2, axis=1)


@pytest.mark.parametrize("name", NAMES)
def test_every_scenario_is_seeded_and_all_but_three_fit_the_zero_pad(name):
    paths = scenario(name, GRID, 1).paths()
    assert paths == scenario(name, GRID, 1).paths()
    assert name == "awgn" or paths != scenario(name, GRID, 2).paths()
    fits = name not in ("etu", "hf", "reverberation")
    assert all(0 <= path.delay <= GRID.zero_pad for path in paths) == fits
    assert Channel(scenario(name, GRID, 1), GRID).paths == paths


def test_scenario_a():
    drawn = draws("a")
    assert set(drawn["delay"].flat) == set(range(21))
    assert (drawn["doppler"].dtype.kind, drawn["doppler"].min(), drawn["doppler"].max()) == (
        "i",
        -160,
        160,
    )
    powers = 5 * abs(drawn["gain"]) ** 2
    assert (powers.mean(), powers.var()) == pytest.approx((1, 1), abs=0.15)
    np.testing.assert_allclose(abs(draws("a", 5, equal_magnitudes=True)["gain"]), 5**-0.5)
    np.testing.assert_allclose(total_powers(draws("a", 5, unit_power=True)), 1)


def test_scenario_b():
    drawn = draws("b", equal_magnitudes=True)
    assert drawn["doppler"].max() == 201
    assert drawn["doppler"].min() < -150
    assert (np.diff(drawn["doppler"]) < 0).all()
    assert set(drawn["delay"].flat) == set(range(21))
    # The paper's Doppler gives each elevation, and that the distance by the law of cosines.
    fastest = 2e9 * 7800 / LIGHT * 6378 / 6928
    sines = np.sqrt(1 - (drawn["doppler_hz"] / fastest) ** 2)
    powers = (np.sqrt((6378 * sines) ** 2 + 6928**2 - 6378**2) - 6378 * sines) ** -2
    expected = powers / powers.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(abs(drawn["gain"]) ** 2, expected, rtol=0.08)
    assert abs(draws("b", 50, satellites=10)["doppler"]).max() <= 201


def test_scenario_b_has_the_delays_of_its_distances():
    true, beam, aligned = (
        draws("b", 100, **options) for options in ({"alignment": "none"}, {"alignment": "beam"}, {})
    )
    np.testing.assert_array_equal(true["gain"], aligned["gain"])
    # On a ring, the satellites are 3 degrees apart; fit the first one's angle to the Dopplers.
    angles = np.radians(np.arange(0, 16, 0.001)[:, None] - 3 * np.arange(5))
    places = 6928e3 * np.exp(1j * angles)
    distances = abs(places - 6378e3)
    dopplers = 2e9 / LIGHT * 7800 * 6378e3 * np.sin(angles) / distances
    best = [np.argmin(((dopplers - row) ** 2).sum(axis=1)) for row in true["doppler_hz"]]
    from_centre = abs(places - 6378e3 * np.exp(-1j * 25 / 6378))
    # Dopplers are whole bins, which leaves the angle open by some kilometres.
    for delays, metres, tolerance_s in [
        (true["delay_s"], distances[best], 30e-6),
        (beam["delay_s"] - aligned["delay_s"], (distances - from_centre)[best], 1e-6),
    ]:
        expected = (metres - metres.min(axis=1, keepdims=True)) / LIGHT
        np.testing.assert_allclose(delays, expected, atol=tolerance_s)
    assert true["delay"].dtype.kind == "i" and not true["delay"].min(axis=1).any()


@pytest.mark.parametrize("spread_s", [10e-6, 300e-6, 7e-3])
def test_equal_satellites_spread_far_past_the_zero_pad_come_out_whole(spread_s):
    options = {"path_count": 4, "equal_magnitudes": True, "max_delay_s": spread_s}
    drawn = draws("drifting", 100, **options)
    assert 0.97 * spread_s < drawn["delay_s"].max() <= spread_s
    np.testing.assert_allclose(abs(drawn["gain"]), 0.5)

    channel = Channel(scenario("drifting", GRID, **options), GRID)
    out = [channel.process([1.0])]
    out = np.concatenate([*out, channel.process(np.zeros(channel.echo_samples)), channel.flush()])
    for path in channel.paths:
        arrival = path.delay / (1 - path.delay_drift / GRID.frame_samples)
        assert abs(out[round(arrival)]) > 0.25


def test_off_grid_and_drifting_paths_fill_their_ranges():
    still, moving = draws("off-grid"), draws("drifting")
    for drawn, field, low, high in [
        (still, "delay", 4, 24),
        (still, "doppler", -160, 160),
        (moving, "doppler_hz", -50e3, 50e3),
        (moving, "doppler_rate_hz_per_s", -680, 680),
        (moving, "delay_drift_ppm", -24, 24),
    ]:
        assert low <= drawn[field].min() < low + 0.01 * (high - low)
        assert high >= drawn[field].max() > high - 0.01 * (high - low)
        np.testing.assert_allclose(total_powers(drawn), 1)


def test_a_room_is_still():
    drawn = draws("room", 20)
    assert not drawn["doppler"].any()
    # The response's power, over the spectrum of a root-raised-cosine signal.
    f = np.linspace(-0.625, 0.625, 2001)
    spectrum = np.cos(np.pi / 2 * np.clip((np.abs(f) - 0.375) / 0.25, 0, 1)) ** 2
    for gains, delays in zip(drawn["gain"], drawn["delay"], strict=True):
        response = np.exp(-2j * np.pi * np.outer(f, delays)) @ gains
        assert np.average(np.abs(response) ** 2, weights=spectrum) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "spread_s"),
    [*((f"ntn-tdl-{x}", 100e-9) for x in "abcd"), ("eva", 357e-9), ("etu", 991e-9)],
)
def test_profiles_have_unit_power_and_their_rms_delay_spread(name, spread_s):
    drawn = draws(name, 1)
    powers, delays = abs(drawn["gain"][0]) ** 2, drawn["delay_s"][0]
    assert powers.sum() == pytest.approx(1)
    assert np.sqrt(powers @ (delays - powers @ delays) ** 2) == pytest.approx(spread_s, rel=0.02)


def test_a_fading_tap_is_rayleigh_with_jakes_correlation():
    drawn = draws("ntn-tdl-a", 60, doppler_shift_hz=0)
    gains, dopplers = drawn["gain"][:, :16], drawn["doppler_hz"][:, :16]
    seconds = np.arange(4000) * 0.5e-3
    tap = np.einsum("sp,spt->st", gains, np.exp(2j * np.pi * dopplers[..., None] * seconds))
    tap /= np.sqrt(np.mean(abs(tap) ** 2))
    for level in (0.01, 0.1, 1):
        assert np.mean(abs(tap) ** 2 < level) == pytest.approx(1 - np.exp(-level), rel=0.1)
    angles = (np.arange(1000) + 0.5) * np.pi / 1000
    for lag in (1, 2, 4, 6, 12):
        bessel = np.mean(np.cos(2 * np.pi * 200 * seconds[lag] * np.sin(angles)))
        assert np.mean(tap[:, lag:] * tap[:, :-lag].conj()) == pytest.approx(bessel, abs=0.03)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("c", {}, "scenario is 'c', but must be one of: a, b,"),
        ("a", {"tle": "x"}, "has no option tle; it has: path_count"),
        ("a", {"path_count": 0}, "path_count is 0"),
        ("a", {"seed": -1}, "seed is -1"),
        ("eva", {"max_doppler_hz": 1e9}, "at most 3840000"),
        ("b", {"satellites": 11}, "at most 10"),
        ("b", {"alignment": "cell"}, "one of: terminal, beam, none"),
        ("b", {"beam_offset_m": 1e3}, "needs the alignment 'beam'"),
        ("pass", {"alignment": "beam", "beam_offset_m": 2e6}, "at most 1000000"),
        ("pass", {"alignment": "none", "max_delay_s": 1e-3}, "distances fix the delays"),
        ("file", {}, "needs the option paths"),
    ],
)
def test_impossible_options_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        scenario(name, GRID, **options)


@pytest.mark.parametrize("letter", "abcde")
def test_a_tdl_profile_has_the_delay_spread_that_it_is_given(letter):
    drawn = draws(f"tdl-{letter}", 1, delay_spread_s=300e-9)
    powers, delays = abs(drawn["gain"][0]) ** 2, drawn["delay_s"][0]
    assert powers.sum() == pytest.approx(1)
    assert np.sqrt(powers @ (delays - powers @ delays) ** 2) == pytest.approx(300e-9, rel=0.01)


def test_a_speed_and_a_carrier_give_the_doppler():
    dopplers = draws("eva", 20, speed_kmh=500, carrier_hz=4e9)["doppler_hz"]
    assert abs(dopplers).max() == pytest.approx(1853.1, abs=0.5)
    with pytest.raises(ValueError, match="not both"):
        scenario("eva", GRID, speed_kmh=5, carrier_hz=1e9, max_doppler_hz=3)

import numpy as np
import pytest

from otfsod import Channel, Grid, scenario
from otfsod._channels.scenarios import SCENARIOS

GRID = Grid()
NAMES = [name for name in SCENARIOS if name != "file"]


def draws(name, count=400, **options):
    """Each field of PhysicalPath, and of Path's own delay, Doppler and gain, as (count, paths)."""
    channels = [scenario(name, GRID, seed, **options).paths() for seed in range(count)]
    rows = [[vars(p) | vars(p.physical(GRID)) for p in paths] for paths in channels]
    return {key: np.array([[path[key] for path in row] for row in rows]) for key in rows[0][0]}


def total_powers(drawn):
    return np.sum(abs(drawn["gain"]) ** 2, axis=1)


@pytest.mark.parametrize("name", NAMES)
def test_every_scenario_is_seeded_and_fits_the_zero_pad(name):
    paths = scenario(name, GRID, 1).paths()
    assert paths == scenario(name, GRID, 1).paths()
    assert name == "awgn" or paths != scenario(name, GRID, 2).paths()
    assert all(0 <= path.delay <= GRID.zero_pad for path in paths)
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
    fastest = 2e9 * 7800 / 299_792_458 * 6378 / 6928
    sines = np.sqrt(1 - (drawn["doppler_hz"] / fastest) ** 2)
    powers = (np.sqrt((6378 * sines) ** 2 + 6928**2 - 6378**2) - 6378 * sines) ** -2
    expected = powers / powers.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(abs(drawn["gain"]) ** 2, expected, rtol=0.08)
    assert abs(draws("b", 50, satellites=10)["doppler"]).max() <= 201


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
    ("name", "spread_s"), [*((f"ntn-tdl-{x}", 100e-9) for x in "abcd"), ("eva", 357e-9)]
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
        ("file", {}, "needs the option paths"),
    ],
)
def test_impossible_options_are_named(name, options, message):
    with pytest.raises(ValueError, match=message):
        scenario(name, GRID, **options)

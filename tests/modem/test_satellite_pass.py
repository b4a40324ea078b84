import itertools
import math
import pathlib
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from sgp4.io import fix_checksum

from otfsod import Channel, Grid, scenario

GRID = Grid()
TLE = pathlib.Path(__file__).parent / "data" / "three_satellites.tle"
LIGHT, EARTH, EARTH_RATE, GRAVITY = 299_792_458, 6_378_137, 7.292115e-5, 3.986004418e14


def seen(channel, time_s):
    return [path.physical(GRID) for path in channel.paths(time_s)]


def equatorial_tle(folder, turns_a_day, anomaly_deg):
    file = folder / "orbit.tle"
    lines = [
        "1 90001U 25001A   00001.50000000  .00000000  00000+0  00000+0 0  999",
        f"2 90001   0.0000   0.0000 0000001   0.0000 {anomaly_deg:8.4f} {turns_a_day:11.8f}  100",
    ]
    file.write_text("\n".join(map(fix_checksum, lines)))
    return file


@pytest.mark.parametrize(("heading", "sign"), [(90, -1), (270, 1)])
def test_a_pass_along_the_equator_follows_the_closed_form(heading, sign):
    orbit = EARTH + 550e3
    rate = math.sqrt(GRAVITY / orbit**3) + sign * EARTH_RATE
    half_angle = math.acos(EARTH / orbit * math.cos(math.radians(10))) - math.radians(10)
    channel = scenario("pass", GRID, heading_deg=heading, carrier_hz=20e9)
    assert channel.duration_s == pytest.approx(2 * half_angle / rate, abs=0.01)

    for time_s in np.linspace(0, channel.duration_s, 15):
        angle = rate * time_s - half_angle
        distance = math.sqrt(EARTH**2 + orbit**2 - 2 * EARTH * orbit * math.cos(angle))
        speed = EARTH * orbit * rate * math.sin(angle) / distance
        acceleration = (EARTH * orbit * rate**2 * math.cos(angle) - speed**2) / distance
        (path,) = seen(channel, time_s)
        assert path.doppler_hz == pytest.approx(-20e9 * speed / LIGHT, abs=5)
        assert path.doppler_rate_hz_per_s == pytest.approx(-20e9 * acceleration / LIGHT, abs=0.5)
        assert path.delay_drift_ppm == pytest.approx(1e6 * speed / LIGHT, abs=1e-3)


def test_a_lower_pass_is_nearest_at_the_slant_range_of_its_peak():
    channel = scenario("pass", GRID, heading_deg=90, peak_elevation_deg=30)
    overhead = scenario("pass", GRID, heading_deg=90)
    slant = math.sqrt((EARTH / 2) ** 2 + (EARTH + 550e3) ** 2 - EARTH**2) - EARTH / 2
    low, high = (seen(c, c.duration_s / 2)[0].doppler_rate_hz_per_s for c in (channel, overhead))
    assert low / high == pytest.approx(550e3 / slant, rel=0.02)


def test_satellites_in_a_row_rise_in_turn_and_share_unit_power():
    channel = scenario("pass", GRID, satellites=4, latitude_deg=48, longitude_deg=11)
    tracks = [channel.paths(t) for t in np.arange(0, channel.duration_s + 20, 10)]
    counts = [len(paths) for paths in tracks]
    assert [n for n, before in zip(counts, [0, *counts], strict=False) if n != before] == [
        1,
        2,
        3,
        4,
        3,
        2,
        1,
        0,
    ]
    for paths in filter(None, tracks):
        assert sum(abs(path.gain) ** 2 for path in paths) == pytest.approx(1)
        assert max(paths, key=lambda p: abs(p.gain)).doppler == pytest.approx(
            min(paths, key=lambda p: abs(p.doppler)).doppler, abs=5
        )


def test_the_phase_runs_on_from_burst_to_burst_and_the_delay_starts_afresh():
    channel = scenario("pass", GRID, start_s=200)
    (first,), (later,) = channel.paths(), channel.paths(11 * GRID.frame_duration)
    predicted = first.advanced(11, GRID)
    assert later.delay == first.delay != pytest.approx(predicted.delay, abs=1)
    assert later.doppler == pytest.approx(predicted.doppler, abs=1e-4)
    assert later.gain == pytest.approx(predicted.gain, abs=0.1)


@pytest.mark.parametrize("offset_m", [None, 0, 25e3, -400e3])
def test_delays_are_those_of_the_distances(offset_m):
    row = {"satellites": 4, "heading_deg": 90}
    aim = {"alignment": "none"}
    if offset_m is not None:
        aim = {"alignment": "beam", "beam_offset_m": offset_m}
    channel, aligned = scenario("pass", GRID, **row, **aim), scenario("pass", GRID, **row)
    orbit = EARTH + 550e3
    rate = math.sqrt(GRAVITY / orbit**3) - EARTH_RATE
    half_angle = math.acos(EARTH / orbit * math.cos(math.radians(10))) - math.radians(10)
    for time_s in np.linspace(160, 500, 12):
        places = orbit * np.exp(1j * (rate * time_s - half_angle - np.radians(3) * np.arange(4)))
        metres, residuals = abs(places - EARTH), 4 / GRID.symbol_rate
        if offset_m is not None:
            metres -= abs(places - EARTH * np.exp(1j * offset_m / EARTH))
            residuals = np.array([path.delay_s for path in seen(aligned, time_s)])
        delays = [path.delay_s for path in seen(channel, time_s)]
        assert delays == pytest.approx(residuals + (metres - metres.min()) / LIGHT, abs=20e-9)


@pytest.mark.parametrize("alignment", ["none", "beam"])
@pytest.mark.parametrize(
    "orbits",
    [
        {"satellites": 4, "carrier_hz": 20e9},
        {"satellites": 2, "tle": TLE, "latitude_deg": 48, "after_utc": "2025-03-02 06:00"},
    ],
)
def test_bursts_back_to_back_keep_their_gap_while_satellites_rise_and_set(alignment, orbits):
    channel = scenario("pass", GRID, alignment=alignment, **orbits)
    frames, changes, steps = 200, 0, []
    times = np.arange(0, channel.duration_s, frames * GRID.frame_duration)
    tracks = [channel.paths(time_s) for time_s in times]
    for before, after in itertools.pairwise(tracks):
        changes += len(before) != len(after)
        for path in (path.advanced(frames, GRID) for path in before):
            steps += [p.delay - path.delay for p in after if abs(p.doppler - path.doppler) < 0.5]
    assert changes >= 2 and len(steps) > 0.99 * sum(map(len, tracks))
    # The gap between bursts is M symbols, and the emulator takes half of that for a gap.
    assert max(map(abs, steps)) < GRID.delay_bins / 2


def test_unaligned_satellites_run_on_in_phase_and_in_their_delays_to_each_other():
    channel = scenario("pass", GRID, satellites=4, alignment="none", start_s=200)
    predicted = [path.advanced(3, GRID) for path in channel.paths()]
    later = channel.paths(3 * GRID.frame_duration)
    steps = [a.delay - b.delay for a, b in zip(later, predicted, strict=True)]
    assert np.ptp(steps) < 1e-3

    def phasors(paths):
        return [
            p.gain * np.exp(-2j * np.pi * p.doppler * p.delay / GRID.frame_samples) for p in paths
        ]

    assert phasors(later) == pytest.approx(phasors(predicted), abs=1e-3)


def test_the_emulator_asks_for_the_paths_at_each_burst():
    model = scenario("pass", GRID, start_s=200)
    channel = Channel(model, GRID)
    channel.process(np.concatenate([np.ones(100), np.zeros(76_700), np.ones(100)]))
    assert channel.paths == model.paths(0.01) != model.paths()


def test_a_tle_agrees_with_the_circular_orbit_that_it_describes(tmp_path):
    from_tle = scenario("pass", GRID, tle=equatorial_tle(tmp_path, 15.04, 0))
    circular = scenario("pass", GRID, heading_deg=90)
    assert from_tle.duration_s == pytest.approx(circular.duration_s, rel=0.01)
    for share in np.linspace(0, 1, 9):
        (a,), (b,) = (seen(c, share * c.duration_s) for c in (from_tle, circular))
        assert a.doppler_hz == pytest.approx(b.doppler_hz, abs=150)
        assert a.doppler_rate_hz_per_s == pytest.approx(b.doppler_rate_hz_per_s, abs=6)


def test_a_geostationary_satellite_stands_over_its_longitude(tmp_path):
    # Greenwich's sidereal angle at noon on 1 January 2000 was 280.46 degrees.
    options = {"tle": equatorial_tle(tmp_path, 1.00273791, 280.46 + 40), "min_elevation_deg": 89}
    channel = scenario("pass", GRID, longitude_deg=40, **options)
    assert channel.duration_s == math.inf
    assert abs(seen(channel, 3600)[0].doppler_hz) < 5
    with pytest.raises(ValueError, match="no satellite rises above 89 degrees"):
        scenario("pass", GRID, longitude_deg=42, **options)


def test_the_date_may_be_given_in_any_zone_and_the_highest_satellites_serve():
    def paths(after, **options):
        place = {"latitude_deg": 48, "longitude_deg": 11}
        return scenario("pass", GRID, tle=TLE, after_utc=after, **place, **options).paths(150)

    expected = paths("2025-03-02T06:00:00Z")
    assert paths(datetime(2025, 3, 2, 8, tzinfo=timezone(timedelta(hours=2)))) == expected
    assert paths("2025-03-02 06:00") == expected != paths(None)
    (highest,) = paths("2025-03-02 06:00", satellites=1)
    assert highest.doppler == max(expected, key=lambda path: abs(path.gain)).doppler


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start_s": 900}, "the pass ends after 47"),
        ({"latitude_deg": 91}, "at most 90"),
        ({"altitude_m": 550}, "at least 100000"),
        ({"peak_elevation_deg": 5}, "at least 11"),
        ({"after_utc": "2025-01-01"}, "needs tle"),
        ({"tle": TLE, "altitude_m": 6e5}, "altitude_m cannot go with tle"),
        ({"tle": TLE, "after_utc": "1/2/25"}, "must be like 2025"),
        ({"tle": TLE, "latitude_deg": 90}, "no satellite rises"),
    ],
)
def test_impossible_passes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        scenario("pass", GRID, **options)

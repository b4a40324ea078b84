"""The emulator's interferers and passing faults, measured in its output."""

import dataclasses

import numpy as np
import pytest

from otfsod import Channel, Grid, Impairments, Path

GRID = Grid()
RATE = 15.36e6
POWER = 0.0625
COUNT = 1 << 18
DIRECT = (Path(0, 0),)
HZ = np.fft.fftfreq(COUNT, 1 / RATE)


def channel(paths=DIRECT, seed=0, **fields):
    impairments = Impairments(**fields)
    settings = {"signal_power": POWER, "samples_per_symbol": 2, "seed": seed}
    return Channel(paths, GRID, impairments=impairments, **settings)


def heard(sent=None, **fields):
    emulator = channel(**fields)
    sent = np.zeros(COUNT) if sent is None else sent
    return np.concatenate([emulator.process(sent), emulator.flush()])


def level_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2) / POWER)


def spectrum(samples):
    power = np.abs(np.fft.fft(samples * np.hanning(COUNT))) ** 2
    return power / power.sum()


def test_a_carrier_has_its_level_frequency_drift_and_start():
    out = heard(
        interferer_db=6,
        interferer_hz=-1.2e6,
        interferer_drift_hz_per_s=1e6,
        interferer_start_s=0.002,
        carrier_offset_hz=300e3,
    )
    t = np.arange(COUNT) / RATE
    rest = out * np.exp(-2j * np.pi * t * (-1.2e6 + 1e6 * t / 2))
    start = round(0.002 * RATE)
    assert not rest[:start].any()
    assert np.allclose(rest[start:], rest[start], atol=1e-4)
    assert level_db(rest[start:]) == pytest.approx(6, abs=0.01)


def test_several_carriers_lie_in_the_band_where_the_seed_puts_them():
    def lines(seed):
        power = spectrum(heard(interferer_db=0, interferer_count=5, seed=seed))
        return HZ[(power > 0.05) & (power > np.roll(power, 1)) & (power >= np.roll(power, -1))]

    assert len(lines(1)) == len(lines(2)) == 5
    assert np.abs(lines(1)).max() < GRID.symbol_rate / 2
    assert not set(lines(1)) & set(lines(2))


@pytest.mark.parametrize(
    ("fields", "low_hz", "high_hz"),
    [
        (
            {"interferer_db": 20, "interferer_hz": 1e6, "interferer_bandwidth_hz": 25e3},
            987e3,
            1013e3,
        ),
        ({"interferer_db": 20, "interferer_hz": 0, "interferer_bandwidth_hz": 4e6}, -2e6, 2e6),
        ({"neighbour_db": 20}, 5.3e6, 7.68e6),
        ({"neighbour_db": 20, "neighbour_edge_hz": -6e6}, -7.68e6, -6e6),
    ],
)
def test_a_band_of_noise_fills_its_band_and_no_more(fields, low_hz, high_hz):
    out = heard(**fields)
    power = spectrum(out)
    assert level_db(out) == pytest.approx(20, abs=0.5)
    off_centre = np.abs((HZ - (low_hz + high_hz) / 2 + RATE / 2) % RATE - RATE / 2)
    assert power[off_centre > (high_hz - low_hz) / 2 + 10e3].sum() < 1e-6
    assert power[off_centre < (high_hz - low_hz) / 4].sum() == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("width_s", "duty"), [(1e-6, 0.02), (100e-6, 0.1), (2e-3, 0.5)])
def test_pulses_have_their_width_share_and_level(width_s, duty):
    out = heard(np.zeros(4 * COUNT), pulse_db=30, pulse_width_s=width_s, pulse_duty=duty)
    edges = np.flatnonzero(np.diff(out != 0, prepend=False))
    assert np.median(np.diff(edges)[::2]) == round(width_s * RATE)
    assert np.ptp(np.diff(edges)[1::2]) > 0.5 * width_s / duty * RATE
    assert np.mean(out != 0) == pytest.approx(duty, rel=0.06)
    assert level_db(out[out != 0]) == pytest.approx(30, abs=0.2)


def test_the_leak_follows_each_path():
    out = heard(paths=[Path(0, 64, 0.8), Path(3, -128, 0.6)], tx_leak_db=-15)
    assert level_db(out) == pytest.approx(-15, abs=0.05)
    assert spectrum(out)[np.abs(HZ - 15e3) < 500].sum() == pytest.approx(0.64, abs=0.01)
    assert spectrum(out)[np.abs(HZ + 30e3) < 500].sum() == pytest.approx(0.36, abs=0.01)


@pytest.mark.parametrize(("muted", "ramp"), [(3072, 0), (0, 7680), (1536, 1536)])
def test_every_burst_starts_slowly(muted, ramp):
    sent = np.tile(np.r_[np.zeros(1024), np.ones(20_000)], 3).astype(np.complex64)
    rise = np.r_[np.zeros(1024 + muted), np.arange(ramp) / ramp, np.ones(20_000 - muted - ramp)]
    out = heard(sent, tx_mute_s=muted / RATE, tx_ramp_s=ramp / RATE)
    assert np.allclose(out, np.tile(rise, 3), atol=1e-5)
    assert sent.sum() == 60_000


def test_steps_come_and_go():
    out = heard(np.ones(COUNT), gain_step_db=-20, dc_step_db=0, step_period_s=0.005)
    stepped = np.arange(COUNT) // 76_800 % 2
    assert np.allclose(out, np.where(stepped, 0.1 + 0.25 * np.exp(0.25j * np.pi), 1), atol=1e-5)


def test_the_converter_comes_last_and_makes_room():
    out = heard(neighbour_db=30, adc_bits=6)
    assert len(np.unique(out.real)) <= 64
    assert level_db(out) == pytest.approx(30, abs=0.2)


def test_the_output_does_not_depend_on_the_chunks():
    fields = dataclasses.asdict(Impairments.harsh()) | {
        **dict.fromkeys(
            ["interferer_db", "pulse_db", "neighbour_db", "tx_leak_db", "dc_step_db"], 0
        ),
        **dict.fromkeys(["tx_mute_s", "tx_ramp_s", "step_period_s", "interferer_start_s"], 3e-4),
        "interferer_bandwidth_hz": 25e3,
        "gain_step_db": 3,
    }
    rng = np.random.default_rng(0)
    sent = np.tile(np.r_[np.zeros(1024), rng.standard_normal(20_000)], 3)
    emulator = channel(**fields)
    parts = map(
        emulator.process, np.split(sent, np.sort([1024, 1024, *rng.integers(0, 63_000, 60)]))
    )
    assert np.array_equal(np.concatenate([*parts, emulator.flush()]), heard(sent, **fields))


@pytest.mark.parametrize(
    "fields",
    [
        {"interferer_hz": 8e6, "interferer_db": 0},
        {"interferer_bandwidth_hz": 20e6, "interferer_db": 0},
        {"interferer_count": 1.5},
        {"neighbour_edge_hz": 9e6, "neighbour_db": 0},
        {"pulse_duty": 0},
        {"pulse_db": float("nan")},
        {"tx_mute_s": -1},
        {"step_period_s": 0},
    ],
)
def test_a_bad_value_is_named(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        channel(**fields)

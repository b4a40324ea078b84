"""The front end by itself: what it leaves alone, what it takes out, and what it says of that."""

import numpy as np
import pytest

from otfsod import Channel, Grid, Impairments, Path, Transmitter
from otfsod._front_end import FrontEnd
from reference.interferers import RATE, band_of_noise, carrier, fm_voice, gate, noise

GRID = Grid()
FRAME = 2 * GRID.frame_samples


def cleaned(samples, grid=GRID, samples_per_symbol=2):
    front_end = FrontEnd(grid, samples_per_symbol, 500e3)
    return np.concatenate([front_end.process(samples), front_end.flush()]), front_end


def signal(rng, count):
    """As data frames are: Gaussian, of unit power, and a symbol rate wide."""
    return band_of_noise(rng, count, -3.84e6, 3.84e6) + np.float32(0.1) * noise(rng, count)


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(samples.astype(complex)) ** 2) + 1e-300)


def crowded(rng, count=3 * FRAME):
    late = np.arange(count) > FRAME
    return (
        signal(rng, count)
        + 0.3
        + 0.15 * carrier(count, 2.2e6)
        + 5 * late * fm_voice(rng, count, -1.9e6)
        + 100 * gate(rng, count, 20e-6, 0.01, False) * noise(rng, count)
    ).astype(np.complex64)


def clean_bursts(rng, grid, samples_per_symbol, training, kind):
    """One or two bursts, out of silence, noise or the stream's start."""
    transmitter = Transmitter(
        grid, training=training, samples_per_symbol=samples_per_symbol, data_frames=1
    )
    bursts = [transmitter.send(rng.bytes(transmitter.max_payload))[0] for _ in range(2)]
    sent = np.concatenate([np.zeros(rng.choice([0, 9001])), *bursts[: rng.integers(1, 3)]])
    count = 1 if kind == "one path" else rng.integers(2, 6)
    delays = rng.uniform(0, grid.zero_pad - 2, count)
    dopplers = rng.uniform(-3, 3, count) * grid.doppler_bins * (kind != "echoes")
    if kind == "satellites":
        delays = rng.uniform(0, 1.6 * grid.frame_samples, count)
        sent = np.pad(sent, (0, round(delays.max() * samples_per_symbol)))
    gains = np.exp(2j * np.pi * rng.random(count)) / np.sqrt(count)
    channel = Channel(
        [Path(*path) for path in zip(delays, dopplers, gains, strict=True)],
        grid,
        snr_db=[None, 30, 10, 0, -10][rng.integers(5)],
        signal_power=transmitter.signal_power,
        samples_per_symbol=samples_per_symbol,
        impairments=Impairments(carrier_offset_hz=rng.uniform(-1, 1) * grid.symbol_rate / 16),
        seed=rng.integers(1 << 30),
    )
    return np.concatenate([channel.process(sent), channel.flush()])


@pytest.mark.parametrize("training", ["flat", "cosine"])
@pytest.mark.parametrize(
    ("grid", "samples_per_symbol"),
    [(GRID, 2), (Grid(128, 16, 16), 4), (Grid(300, 20, 30), 3), (Grid(64, 16, 8, 120e3), 2)],
)
def test_a_clean_band_is_left_alone_and_not_held_back(grid, samples_per_symbol, training):
    rng = np.random.default_rng(1)
    errors = []
    for kind in ["one path", "echoes", "dopplers", "satellites"] * 6:
        heard = clean_bursts(rng, grid, samples_per_symbol, training, kind)
        front_end = FrontEnd(grid, samples_per_symbol, 500e3)
        out = front_end.process(heard)
        assert len(heard) - len(out) <= grid.delay_bins * samples_per_symbol / 2
        errors.append(10 ** ((power_db(out - heard[: len(out)]) - power_db(heard)) / 10))
    assert np.count_nonzero(np.array(errors) > 1e-20) <= 2
    # What costs 0.1 dB at an SNR of 16 dB.
    assert np.mean(errors) < 0.023 / 40


def test_the_output_does_not_depend_on_the_chunks():
    rng = np.random.default_rng(2)
    heard = crowded(rng)
    whole, at_once = cleaned(heard)
    front_end = FrontEnd(GRID, 2, 500e3)
    cuts = np.sort([*rng.integers(0, len(heard), 300), *range(5000, 5600), 7000, 7000])
    parts = [front_end.process(chunk) for chunk in np.split(heard, cuts)]
    assert np.array_equal(np.concatenate([*parts, front_end.flush()]), whole)
    assert len(whole) == len(heard)
    assert front_end.removed(0, len(heard)) == at_once.removed(0, len(heard))


@pytest.mark.parametrize("level", [1e-12, 1, 1e12])
def test_each_interferer_is_removed_and_named_at_any_level(level, instruction_set):
    rng = np.random.default_rng(3)
    count = 3 * FRAME
    wanted = signal(rng, count)
    others = {
        "dc": (0, 0.5 * np.ones(count)),
        "carrier": (1.234e6, 3 * carrier(count, 1.234e6)),
        "narrowband": (-2e6, 10 * band_of_noise(rng, count, -2.0125e6, -1.9875e6)),
        "neighbour": (6e6, 30 * band_of_noise(rng, count, 5.3e6, 6.7e6)),
    }
    out, front_end = cleaned(level * (wanted + sum(other for _, other in others.values())))
    span = slice(FRAME // 2, count - FRAME // 2)
    assert power_db((out / level - wanted)[span]) < -16
    found = front_end.removed(span.start, span.stop)
    assert sorted(entry.kind for entry in found) == sorted(others)
    for entry in found:
        frequency_hz, other = others[entry.kind]
        assert entry.frequency_hz == pytest.approx(frequency_hz, abs=100 + entry.bandwidth_hz / 10)
        level_db = 10 * np.log10(entry.power / level**2)
        assert level_db == pytest.approx(power_db(other[span]), abs=0.5)
        assert entry.duty > 0.95
        width_hz = {"narrowband": 25e3, "neighbour": 1.4e6}.get(entry.kind, 0)
        assert entry.bandwidth_hz == pytest.approx(width_hz, rel=0.15, abs=3e3)


@pytest.mark.parametrize("width_s", [1e-6, 10e-6, 100e-6])
@pytest.mark.parametrize("others", [0, 1])
def test_pulses_become_exact_zeros(width_s, others):
    rng = np.random.default_rng(4)
    count = 4 * FRAME
    on = gate(rng, count, width_s, 0.02, regular=True)
    heard = signal(rng, count) + 100 * on * carrier(count, 1e6)
    out, front_end = cleaned(heard + others * (0.3 + carrier(count, -2e6)))
    assert not out[on].any()
    assert np.mean(out == 0) < on.mean() * (1.05 + 1.5e-6 / width_s)
    (entry,) = (entry for entry in front_end.removed(0, count) if entry.kind == "pulses")
    assert entry.power * entry.duty == pytest.approx(1e4 * on.mean(), rel=0.05)


def test_pulses_that_a_neighbour_hides_are_blanked_after_it():
    rng = np.random.default_rng(5)
    count = 2 * FRAME
    on = gate(rng, count, 50e-6, 0.02, regular=True)
    pulses = 8 * on * band_of_noise(rng, count, -4e6, 4e6)
    out, _ = cleaned(signal(rng, count) + pulses + 100 * band_of_noise(rng, count, 5.3e6, 7e6))
    assert np.mean(out[on] == 0) > 0.95


@pytest.mark.parametrize("step", [0.3, 3, 30])
def test_a_step_in_dc_is_gone_within_a_frame(step):
    wanted = signal(np.random.default_rng(6), 4 * FRAME)
    out, _ = cleaned(wanted + 0.3j + step * (np.arange(len(wanted)) > 1.7 * FRAME))
    assert power_db((out - wanted)[round(2.7 * FRAME) :]) < -30


def test_dc_alone_holds_nothing_back():
    front_end = FrontEnd(GRID, 2, 500e3)
    heard = signal(np.random.default_rng(7), 2 * FRAME) + 0.3
    assert len(front_end.process(heard)) == len(heard)


@pytest.mark.parametrize("grid", [GRID, Grid(16, 4, 2)])
def test_absurd_samples_become_zeros_and_leave_no_trace(grid):
    heard = crowded(np.random.default_rng(8))
    places = [0, 70_001, 70_002, 100_000, len(heard) - 1]
    heard[places] = 0
    expected, _ = cleaned(heard, grid)
    heard[places] = [np.nan, np.inf, 1e30, 3e38 + 3e38j, complex(0, -np.inf)]
    assert np.array_equal(cleaned(heard, grid)[0], expected)


def test_a_gap_of_zeros_stays_zero_amid_interference():
    heard = crowded(np.random.default_rng(9))
    heard[140_000:160_000] = 0
    out, _ = cleaned(heard)
    assert not out[140_016:159_984].any()
    assert power_db(out[170_000:]) < 0.5


def test_the_stream_goes_on_after_a_flush():
    rng = np.random.default_rng(10)
    first, second = crowded(rng, 100_001), signal(rng, FRAME) + 3 * carrier(FRAME, 3e6)
    _, front_end = cleaned(first)
    assert not len(front_end.flush())
    out = np.concatenate([front_end.process(second), front_end.flush()])
    assert np.array_equal(out, cleaned(second)[0])
    (entry,) = front_end.removed(len(first) + 5000, len(first) + FRAME - 5000)
    assert entry.frequency_hz == pytest.approx(3e6, abs=100)


def test_a_carrier_is_reported_only_for_the_time_that_it_was_on():
    count = 8 * FRAME
    on = np.arange(count) >= 6 * FRAME
    _, front_end = cleaned(signal(np.random.default_rng(11), count) + 2 * on * carrier(count, 3e6))
    assert front_end.removed(0, 5 * FRAME) == front_end.removed(7, 7) == []
    (entry,) = front_end.removed(4 * FRAME, count)
    assert entry.duty == pytest.approx(0.5, abs=0.03)
    assert entry.power == pytest.approx(4, rel=0.1)


def test_a_carrier_where_the_cosine_has_its_tone_is_removed():
    wanted = signal(np.random.default_rng(12), 3 * FRAME)
    out, _ = cleaned(wanted + 0.5 * carrier(len(wanted), 50 * RATE / 1024))
    assert power_db((out - wanted)[FRAME:]) < -25


def test_it_never_adds_power_whatever_comes_and_goes():
    rng = np.random.default_rng(13)
    for _ in range(150):
        grid = Grid(int(rng.choice([64, 71, 128, 255])), int(rng.choice([8, 16, 64])), 8)
        count = int(rng.integers(1, 400)) * grid.delay_bins
        heard = noise(rng, count) * np.float32(rng.choice([0, 1e-6, 1]))
        for _ in range(rng.integers(8)):
            start, end = np.sort(rng.integers(0, count, 2))
            wave = carrier(end - start, rng.choice([0, 2e4, 7e6]) * rng.uniform(-1, 1))
            on = gate(rng, end - start, 1e-5, 0.05, True) | (rng.random() < 0.7)
            heard[start:end] += 10 ** rng.uniform(-1.5, 2) * wave * on
        out, _ = cleaned(heard, grid, int(rng.integers(1, 4)))
        assert power_db(out) <= power_db(heard) + 0.2


def test_a_weak_carrier_is_still_found_after_a_long_quiet_spell():
    """It adds too little to be seen as a rise, and the spectra have by then become rare."""
    rng, count = np.random.default_rng(5), 36 * FRAME
    clean = signal(rng, count)
    tone = np.float32(0.15) * (np.arange(count) > 24 * FRAME) * carrier(count, 1.7e6)
    left = (cleaned((clean + tone).astype(np.complex64))[0] - clean)[-4 * FRAME :]
    assert power_db(left) < power_db(tone[-FRAME:]) - 15

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from otfsod import Channel, Grid, Impairments, Path, PhysicalPath, _core, propagate, scenario
from reference import channel as reference

GRID = Grid(64, 16, 16)
DIRECT = [Path(0, 0)]


def noise(count, seed=0):
    values = np.random.default_rng(seed).standard_normal(2 * count, np.float32)
    return values.view(np.complex64) * np.float32(0.5**0.5)


def error_db(actual, expected):
    return 10 * np.log10(np.sum(abs(actual - expected) ** 2) / np.sum(abs(expected) ** 2) + 1e-30)


def through(channel, samples, cuts=()):
    parts = [channel.process(part) for part in np.split(samples, cuts)]
    return np.concatenate([*parts, channel.flush()])


@pytest.mark.parametrize(
    ("paths", "limit_db"),
    [
        ([Path(3, -150, 0.4j), Path(3, 20), Path(0, 7)], -100),
        ([Path(4.3, 17.25, 1 - 1j, doppler_rate=0.7), Path(-2.5, -400.1)], -95),
        ([Path(2.5, 40 + k / 12, 1j**k) for k in range(11)], -90),
        ([Path(2.5, 40 + 9 * k, 1j**k) for k in range(11)], -95),
        ([Path(5, 3, delay_drift=0.025), Path(9.9, -3, 1j, delay_drift=-0.8)], -55),
        ([Path(2, 0, delay_drift=30), Path(2990.5, 1), Path(1e6, 0)], -55),
    ],
)
def test_propagate_follows_the_path_equation(paths, limit_db, instruction_set):
    sent = noise(3001)
    assert error_db(propagate(sent, paths, GRID), reference.propagate(sent, paths, GRID)) < limit_db


def test_absurd_paths_and_empty_input_do_no_harm():
    assert not propagate(noise(300), [Path(1e300, 0), Path(-1e300, 0)], GRID).any()
    assert len(propagate(noise(300), [Path(0, 1e300, delay_drift=1e308)], GRID)) == 300
    assert len(propagate([], DIRECT, GRID)) == len(Channel(DIRECT, GRID).flush()) == 0


def test_a_stream_equals_one_shot():
    paths = [Path(4.3, 17.25, doppler_rate=0.7), Path(1, -9, 1j, delay_drift=-9), Path(700, 0)]
    sent = noise(9000)
    streamed = through(Channel(paths, GRID), sent, range(100, 9000, 100))
    np.testing.assert_array_equal(streamed, propagate(sent, paths, GRID))


@pytest.mark.parametrize("samples_per_symbol", [2, 2.6, 4])
def test_oversampled_tones_meet_paths_offset_and_clock_error(samples_per_symbol, instruction_set):
    def tones(symbols):
        return np.exp(2j * np.pi * np.outer(symbols, [-0.6, -0.21, 0.05, 0.49])).sum(axis=1)

    paths = [Path(4.3, 17.25, doppler_rate=0.7), Path(9, -9, 1j, delay_drift=0.03)]
    faults = Impairments(carrier_offset_hz=-2e5, doppler_rate_hz_per_s=3e5, clock_error_ppm=200)
    channel = Channel(paths, GRID, samples_per_symbol=samples_per_symbol, impairments=faults)
    out = through(channel, tones(np.arange(20000) / samples_per_symbol))

    assert len(out) == pytest.approx(20004, abs=1)
    symbols = np.arange(len(out)) / samples_per_symbol
    seconds = symbols / GRID.symbol_rate
    expected = reference.received(tones, symbols / 1.0002, paths, GRID)
    expected *= np.exp(2j * np.pi * (-2e5 * seconds + 3e5 * seconds**2 / 2))
    assert error_db(out[100:-100], expected[100:-100]) < -55


@pytest.mark.parametrize("seed", range(6))
def test_output_does_not_depend_on_chunking(seed, instruction_set):
    rng = np.random.default_rng(seed)
    sent = noise(12000, seed)
    for start in rng.integers(0, 12000, 8):
        sent[start : start + rng.integers(20, 200)] = 0
    paths = [
        Path(rng.uniform(0, 300), rng.uniform(-99, 99), 1, rng.normal(), 3 * rng.normal())
        for _ in range(3)
    ]
    faults = replace(
        Impairments.harsh(), carrier_offset_hz=1e5, clock_error_ppm=rng.uniform(-1000, 1000)
    )

    def run(cuts):
        options = {"snr_db": 10, "samples_per_symbol": 1 + seed % 2, "impairments": faults}
        return through(Channel(paths, GRID, seed=seed, **options), sent, cuts)

    np.testing.assert_array_equal(run(np.sort(rng.integers(0, 12000, 400))), run([]))


def test_each_burst_starts_at_the_given_delay_while_the_phase_runs_on():
    path = Path(5, 3.3, doppler_rate=0.2, delay_drift=1.0)
    burst = np.concatenate([noise(4000), np.zeros(64, np.complex64)])
    channel = Channel([path], GRID)
    out = through(channel, np.tile(burst, 2))

    later = replace(replace(path, delay_drift=0).advanced(4064 / 1024, GRID), delay_drift=1.0)
    assert error_db(out[4064:], reference.propagate(burst, [later], GRID)) < -55
    assert channel.paths[0].doppler == pytest.approx(3.3 + 0.2 * 4064 / 1024)


def test_phase_is_exact_after_ten_hours():
    first = 10 * 3600 * 7_680_000
    out = np.zeros(1000, np.complex64)
    _core.Multipath([Path(0, 151.25)], 32768, 1, 0, 1).add(np.ones(1000), first, out, first)
    turns = [605 * (first + i) % 131072 / 131072 for i in range(1000)]
    assert error_db(out, np.exp(2j * np.pi * np.array(turns))) < -95


@pytest.mark.parametrize("drift", [-10, 10])
def test_memory_is_bounded_when_a_path_drifts_through_a_stream_with_no_gaps(drift):
    channel = Channel([Path(0, 0, delay_drift=drift)], GRID)
    chunk = np.ones(1 << 16, np.complex64)
    tracemalloc.start()
    memory = []
    for _ in range(2):
        for _ in range(105):
            channel.process(chunk)
        memory.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert memory[1] < 1.2 * memory[0]


def test_paths_and_snr_change_while_running():
    channel = Channel(DIRECT, GRID)
    sent = noise(4000)
    first = channel.process(sent[:2000])
    channel.set_paths([PhysicalPath(0, 0, gain_db=20)])
    out = np.concatenate([first, through(channel, sent[2000:])])
    np.testing.assert_allclose(out, sent * np.repeat([1, 10], 2000), rtol=1e-5)
    channel.set_snr_db(-10)
    assert np.var(through(channel, np.zeros(4000))) == pytest.approx(10, rel=0.1)


def test_noise_is_white_circular_gaussian_at_the_stated_level(instruction_set):
    count = 1 << 18
    options = {"snr_db": 10, "signal_power": 5, "samples_per_symbol": 2}
    out, other = (through(Channel([], GRID, seed=s, **options), np.zeros(count)) for s in (1, 2))
    power, limit = abs(out) ** 2, 5 / count**0.5
    assert power.mean() == pytest.approx(1, abs=limit)
    for level in (0.1, 1, 4, 8):
        assert np.mean(power > level) == pytest.approx(
            np.exp(-level), abs=limit / np.e ** (level / 2)
        )
    assert max(abs(np.mean(x)) for x in (out, out**2, out * other.conj())) < limit
    for values in (out, power - 1):
        assert abs(np.fft.ifft(abs(np.fft.fft(values)) ** 2)[1:]).max() / count < 1.2 * limit


def test_phase_noise_walks_at_its_linewidth(instruction_set):
    channel = Channel(DIRECT, GRID, impairments=Impairments(phase_noise_linewidth_hz=20))
    phase = np.unwrap(np.angle(through(channel, np.ones(400_000))))
    for lag in (1, 300):
        variance = np.mean((phase[lag:] - phase[:-lag]) ** 2)
        assert variance == pytest.approx(2 * np.pi * 20 * lag / GRID.symbol_rate, rel=0.12)


def test_iq_imbalance_and_dc(instruction_set):
    sent = noise(1000)
    faults = Impairments(iq_gain_db=1, iq_phase_deg=5, dc_offset_db=-20)
    out = through(Channel(DIRECT, GRID, impairments=faults), sent)
    q_branch = 10 ** (1 / 20) * np.exp(1j * np.radians(5))
    mixed = sent.real + 1j * (q_branch * sent).imag
    scale = 2 / (1 + q_branch)
    assert error_db(out, scale * mixed + 0.1 * np.exp(1j * np.pi / 4)) < -100


def test_the_converter_rounds_and_clips(instruction_set):
    sent = noise(1000) * np.float32(3)
    out = through(Channel(DIRECT, GRID, impairments=Impairments(adc_bits=8)), sent)
    expected = np.clip(np.round(sent.view(np.float32) * 32), -128, 127) / 32
    np.testing.assert_array_equal(out.view(np.float32), expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Channel([Path(-1, 0)], GRID), "delay is .* from 0 to"),
        (lambda: Channel([Path(0, 600)], GRID), "within half the sample rate, 480000 Hz"),
        (lambda: Channel([Path(0, 0, delay_drift=99)], GRID), "within 10000 ppm"),
        (lambda: Channel([(0, 0, 1)], GRID), "only Path or PhysicalPath"),
        (lambda: Channel("a", GRID), "must be a list"),
        (lambda: Channel(scenario("a", Grid()), GRID), "the scenario is for"),
        (lambda: Channel(DIRECT, GRID, snr_db=float("nan")), "snr_db is nan"),
        (lambda: Channel(DIRECT, GRID, impairments=Impairments.harsh()), "at most 480000"),
        (lambda: Channel(DIRECT, GRID).process(np.zeros((2, 2))), "one dimension"),
        (lambda: Impairments(adc_bits=1), "adc_bits is 1"),
    ],
)
def test_impossible_settings_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()

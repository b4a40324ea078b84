import hashlib

import numpy as np
import pytest

from otfsod import CosineTraining, FlatTraining, Grid, Path, propagate
from otfsod._waveform.training import air_training, require_visible
from reference.zak import idzt

GRID = Grid()


def decibels(ratio):
    return 10 * np.log10(ratio)


def flat_period(rows):
    return FlatTraining(Grid(rows, 1, 0)).period


def test_the_cosine_frame_is_the_papers_delay_doppler_array():
    symbols = np.zeros((30, 7))
    symbols[:, 0] = 2 * np.cos(2 * np.pi * 4 * np.arange(30) / 30)
    symbols[0, 0] += 45
    training = CosineTraining(Grid(30, 7, 5), amplitude=2, pilot=45, frequency=4)
    np.testing.assert_allclose(training.samples, idzt(symbols), atol=1e-5)


def test_the_cosine_frame_has_the_papers_snrs_and_papr():
    training = CosineTraining.from_snr(GRID, 12, 28, noise_var=0.01)
    assert decibels(training.amplitude**2 / (64 * 0.01)) == pytest.approx(12)
    assert decibels(training.pilot**2 / (64 * 0.01)) == pytest.approx(40)
    power = np.abs(training.samples) ** 2
    assert decibels(power.max() / power.mean()) == pytest.approx(25.7, abs=0.05)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ((0, 1), "amplitude is 0"),
        ((1, np.nan), "pilot is nan"),
        ((1, 1, 256), "256.*at most 255"),
        ((1, 1, 50.5), "whole number"),
    ],
)
def test_an_impossible_cosine_is_refused(values, message):
    with pytest.raises(ValueError, match=message):
        CosineTraining(GRID, *values)


@pytest.mark.parametrize(("frequency", "limit"), [(2, 128), (50, 3200), (254, 128)])
def test_a_doppler_that_the_cosine_cannot_show_is_refused(frequency, limit):
    training = CosineTraining(GRID, 1, 25, frequency)
    require_visible([Path(0, limit - 1), Path(0, 1 - limit)], training)
    with pytest.raises(ValueError, match=rf"\(-{limit + 1} bins\).*\({limit} bins\)"):
        require_visible([Path(0, -limit - 1)], training)


def test_the_frames_of_the_air_format_never_change():
    quarter_turns = np.round(np.angle(flat_period(512)) * 2 / np.pi) % 4
    digest = hashlib.sha256(quarter_turns.astype(np.uint8).tobytes()).hexdigest()
    assert digest == "235dae03ace79f8025b8ed46382b3101064d2813b329a2400349a8bdf90243cf"
    assert air_training("flat", GRID) == FlatTraining(GRID)
    np.testing.assert_allclose(
        air_training("cosine", GRID).period[:3], [3.6, 0.112689, 0.046434], atol=1e-6
    )


@pytest.mark.parametrize(("rows", "prime"), [(3, 3), (16, 13), (97, 97), (126, 113), (512, 509)])
def test_the_flat_period_follows_its_definition(rows, prime):
    # Euler's criterion, where the product lists the squares.
    is_square = [pow(m + prime // 4, prime // 2, prime) <= 1 for m in range(rows)]
    expected = [(1, 1j, -1, -1j)[m % 4] * (1 if is_square[m] else -1) for m in range(rows)]
    assert flat_period(rows).tolist() == expected


def test_the_flat_frame_has_unit_envelope_at_any_size():
    for rows in [*range(2, 70), 1 << 20]:
        assert (np.abs(flat_period(rows)) == 1).all()


@pytest.mark.parametrize("rows", [256, 500, 512, 4096])
def test_the_flat_spectrum_is_level_across_the_band(rows):
    power = np.abs(np.fft.fft(flat_period(rows))) ** 2 / rows
    assert power.std() < 0.45  # That of a random sequence is 1.
    assert all(abs(decibels(band.mean())) < 0.6 for band in np.array_split(power, 16))


@pytest.mark.parametrize("fraction", [0, 0.25, 0.5])
def test_the_flat_ambiguity_is_a_thumbtack_over_all_delays_and_aliases(fraction):
    grid = Grid(512, 3)
    training = FlatTraining(grid)
    echo = propagate(training.samples, [Path(fraction, 0)], grid)[512:1024]
    shifted = np.array([np.roll(training.period, delay) for delay in range(512)])
    ambiguity = np.abs(np.fft.fft(echo * shifted.conj()) / 512) ** 2
    ambiguity[[-1, 0, 1, 2], 0] = 0  # The pulse itself.
    assert decibels(ambiguity.max()) < -16.5


def test_a_shared_frame_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        air_training("flat", GRID).samples[0] = 0

import numpy as np
import pytest

from otfsod import _core
from reference import air_format as reference
from reference.plain_field import BPSK, PlainField


def plain_codec(size):
    return PlainField(_core.ConvolutionalCode(size))


def noisy_words(rng, size, count, snr_db):
    messages = rng.integers(0, 256, (count, size), np.uint8)
    sent = np.array([1 - 2 * reference.convolve(np.unpackbits(m)) for m in messages])
    return messages, sent + rng.normal(0, 10 ** (-snr_db / 20), sent.shape)


@pytest.mark.parametrize("size", [1, 2, 10, 257])
def test_encoder_is_two_convolutions(size):
    message = np.random.default_rng(size).integers(0, 256, size, np.uint8)
    bits = plain_codec(size).encode(message)
    assert np.array_equal(bits, reference.convolve(np.unpackbits(message)))


@pytest.mark.parametrize("size", [1, 3, 100])
def test_decoder_finds_the_most_likely_word(instruction_set, size):
    """At this SNR most long words are wrong; the decoder must be wrong as the exact one is."""
    _, llrs = noisy_words(np.random.default_rng(size), size, 20, snr_db=0)
    codec = plain_codec(size)
    for word, best in zip(llrs, reference.viterbi(llrs), strict=True):
        found = np.unpackbits(codec.decode(word))
        shortfall = 2 * word @ (reference.convolve(found) - reference.convolve(best))
        assert -1e-9 <= shortfall < 0.3


@pytest.mark.parametrize("scale", [1e-20, 1, 1e3, 1e30, np.inf])
def test_clean_words_decode_at_any_scale(instruction_set, scale):
    messages, llrs = noisy_words(np.random.default_rng(1), 500, 1, snr_db=8)
    assert np.array_equal(plain_codec(500).decode(llrs[0] * scale), messages[0])


def test_a_run_of_certain_bits_does_not_overflow_the_metrics(instruction_set):
    messages, llrs = noisy_words(np.random.default_rng(2), 500, 1, snr_db=20)
    llrs[0, 1000:1800] *= 30
    assert np.array_equal(plain_codec(500).decode(llrs[0]), messages[0])


def test_nan_is_an_erasure(instruction_set):
    messages, llrs = noisy_words(np.random.default_rng(3), 100, 1, snr_db=20)
    llrs[0, ::5] = np.nan
    assert np.array_equal(plain_codec(100).decode(llrs[0]), messages[0])


def test_sizes_are_checked():
    codec, code = plain_codec(4), _core.ConvolutionalCode(4)
    for call, complaint in [
        (lambda: _core.Field(code, [76], [0], [0], BPSK), "past the codeword"),
        (lambda: _core.Field(code, [0, 1, 2], [0, 0, 0], [0, 1], BPSK), "whole rows"),
        (lambda: _core.Field(code, [0, 1], [0], [0], BPSK), "whole rows"),
        (lambda: _core.Field(code, [0, 1], [0, 0], [1, 0], BPSK), "rising order"),
        (lambda: _core.Field(code, [0, 1], [0, 0], [0], [1, 2, 3]), "3 elements"),
        (lambda: _core.Field(code, [0], [0], [0], [1, 2, 3, 4]), "whole rows of symbols"),
        (lambda: codec.decode(np.zeros(75)), "75 elements"),
        (lambda: codec.decode(np.zeros(76), 0), "at least 1"),
        (lambda: codec.encode(np.zeros(5)), "5 elements"),
        (lambda: codec.field.encode(np.zeros(4), np.zeros(75, np.complex64)), "75 elements"),
        (lambda: codec.decoder.symbols(np.zeros(75, np.complex64)), "75 elements"),
        (lambda: codec.decoder.extrinsic(np.zeros(75, np.float32)), "75 elements"),
    ]:
        with pytest.raises(ValueError, match=complaint):
            call()

import numpy as np
import py3gpp
import pytest

from otfsod import _core
from otfsod._framing.ldpc import LIFTINGS, graph_entries
from reference import air_format as reference
from reference.plain_field import BPSK, PlainField

COLUMNS, ROWS = {1: 22, 2: 10}, {1: 46, 2: 42}

# The largest of each set of shifts, which shows every shift of the tables whole.
LARGEST = [256, 384, 320, 224, 288, 352, 208, 240]


def plain_code(graph, lifting, rows=None, blocks=1):
    entries = graph_entries(graph, lifting, rows or ROWS[graph])
    return PlainField(_core.LdpcCode(entries, lifting, blocks, COLUMNS[graph] * lifting // 8 - 4))


def noisy_llrs(bits, lifting, snr_db, rng):
    """Of QPSK at this Es/N0, without the two columns that are never sent."""
    snr = 10 ** (snr_db / 10)
    llrs = rng.normal(2 * snr * (1 - 2.0 * bits), 2 * snr**0.5)
    llrs[: 2 * lifting] = 0
    return llrs


@pytest.mark.parametrize(
    ("graph", "lifting"), [(g, z) for g in (1, 2) for z in LARGEST] + [(1, 2), (1, 13), (2, 72)]
)
def test_encoder_agrees_with_py3gpp(graph, lifting):
    code = plain_code(graph, lifting)
    message = np.random.default_rng(lifting).bytes(code.code.message_bytes)
    block = np.zeros((COLUMNS[graph] * lifting, 1))
    block[: 8 * len(message) + 32, 0] = reference.bits_of(message + reference.crc(message))
    word = code.encode(np.frombuffer(message, np.uint8))
    assert np.array_equal(word[: 2 * lifting], block[: 2 * lifting, 0])
    assert np.array_equal(word[2 * lifting :], py3gpp.nrLDPCEncode(block, graph)[:, 0])


@pytest.mark.parametrize("graph", [1, 2])
def test_every_lifting_size_meets_its_checks_and_decodes(instruction_set, graph):
    rng = np.random.default_rng(graph)
    for lifting in (size for size in LIFTINGS if COLUMNS[graph] * size >= 40):
        rows = int(rng.integers(8, ROWS[graph] + 1))
        code = plain_code(graph, lifting, rows)
        message = rng.integers(0, 256, code.code.message_bytes, np.uint8)
        word, parities = code.encode(message), np.zeros((rows, lifting), np.uint8)
        for row, column, shift in graph_entries(graph, lifting, rows):
            parities[row] ^= np.roll(word.reshape(-1, lifting)[column], -shift)
        assert not parities.any()
        assert np.array_equal(code.decode(noisy_llrs(word, lifting, 8, rng), 20), message)


@pytest.mark.parametrize(("graph", "lifting", "rows"), [(1, 384, 9), (1, 88, 46), (2, 7, 42)])
def test_every_instruction_set_gives_the_same_llrs(graph, lifting, rows):
    code, results = plain_code(graph, lifting, rows), []
    llrs = np.random.default_rng(0).integers(-40, 40, code.code.codeword_bits) / 6
    for index in reversed(range(len(_core.instruction_sets))):
        _core.use_instruction_set(index)
        code.decode(llrs, 5)
        results.append(np.empty(llrs.size, np.float32))
        code.decoder.extrinsic(results[-1])
    assert results[0].any()
    # The LLRs' gain is a sum of floats, whose order differs.
    assert all(np.mean(result != results[0]) < 0.01 for result in results)


@pytest.mark.parametrize(("graph", "rows", "snr_db"), [(2, 42, -4.0), (1, 24, 1.0), (1, 9, 4.2)])
def test_decoder_is_within_a_tenth_of_a_db_of_exact_belief_propagation(graph, rows, snr_db):
    """Judged by the wrong bits after eight iterations, which fall steeply with the SNR."""
    rng, code, wrong = np.random.default_rng(0), plain_code(graph, 384, rows), np.zeros(2)
    _, checks = reference.ldpc_checks(graph, code.code.message_bytes + 4)
    for seed in range(12):
        message = rng.integers(0, 256, code.code.message_bytes, np.uint8)
        word, bits = code.encode(message), np.unpackbits(message)
        llrs, worse = (
            noisy_llrs(word, 384, snr, np.random.default_rng(seed))
            for snr in (snr_db, snr_db - 0.1)
        )
        exact = reference.ldpc_decode(worse, checks[:rows], 8)[: bits.size] < 0
        wrong += [np.sum(np.unpackbits(code.decode(llrs, 8)) != bits), np.sum(exact != bits)]
    assert wrong[1] > 100 and wrong[0] < wrong[1]


def test_the_crc_of_every_length_is_zlib_s(instruction_set):
    rng, entries = np.random.default_rng(0), graph_entries(2, 96, 4)
    for size in range(1, 100):
        message = rng.bytes(size)
        word = PlainField(_core.LdpcCode(entries, 96, 1, size)).encode(np.frombuffer(message, "u1"))
        assert np.packbits(word)[size : size + 4].tobytes() == reference.crc(message)


def test_a_codeword_with_a_wrong_crc_does_not_hold():
    """Zeros meet every parity check."""
    code = plain_code(2, 64)
    _, holds, unsatisfied = code.decoder.decode(np.full(code.code.codeword_bits, 5.0), 5)
    assert not holds and unsatisfied == 0


@pytest.mark.parametrize(("graph", "snr_db"), [(2, -3.5), (1, -1.0)])
def test_saturated_posteriors_do_not_wear_away_at_low_rates(graph, snr_db):
    """A block with a few stubborn bits goes on after the rest are sure, which made an error floor.

    Zeros stand for it, since their CRC never holds.
    """
    rng, code = np.random.default_rng(0), plain_code(graph, 384)
    for _ in range(20):
        llrs = noisy_llrs(np.zeros(code.code.codeword_bits), 384, snr_db, rng)
        assert not code.decode(llrs, 40).any()


@pytest.mark.parametrize(("graph", "lifting"), [(1, 384), (1, 13), (2, 208), (2, 7)])
def test_a_flawless_core_is_read_from_its_signs(instruction_set, graph, lifting):
    """The other parity bits are all wrong, which would mislead belief propagation."""
    rng, code = np.random.default_rng(0), plain_code(graph, lifting)
    message = rng.integers(0, 256, code.code.message_bytes, np.uint8)
    llrs = noisy_llrs(code.encode(message), lifting, 20, rng)
    llrs[(COLUMNS[graph] + 4) * lifting :] *= -1
    assert np.array_equal(code.decode(llrs), message)


def test_one_wrong_sign_anywhere_in_a_strong_block_is_corrected():
    rng, code = np.random.default_rng(0), plain_code(1, 8, 24)
    message = rng.integers(0, 256, code.code.message_bytes, np.uint8)
    llrs = noisy_llrs(code.encode(message), 8, 20, rng)
    for bit in range(16, llrs.size):
        flawed = llrs.copy()
        flawed[bit] *= -0.01
        assert np.array_equal(code.decode(flawed, 10), message)


def test_a_started_decoder_keeps_nothing_of_the_last_block():
    code = plain_code(2, 64)
    code.decode(np.full(code.code.codeword_bits, 5.0), 5)
    code.decoder.start(code.code.message_bytes)
    extrinsic = np.ones(code.code.codeword_bits, np.float32)
    code.decoder.extrinsic(extrinsic)
    assert not extrinsic.any()


@pytest.mark.parametrize("square", [True, False])
@pytest.mark.parametrize("width", [2, 4, 6])
def test_runs_of_slots_move_as_single_slots_do(instruction_set, width, square):
    """Rows 1 and 4 of the frame are made of runs, and row 2 is not."""
    rng, count = np.random.default_rng(width), 3 * 16 * width
    sources = np.arange(count).reshape(6, width // 2, 8, 2)[rng.permutation(6)].swapaxes(1, 2)
    sources = sources.reshape(3, -1).copy()
    rng.shuffle(sources[1])
    scrambler, points = rng.integers(0, 2, sources.shape), np.arange(1 << width)
    if square:
        labels = points[:, None] >> np.arange(width)[::-1] & 1
        points = reference.qam(labels, width).astype(np.complex64).ravel()
    code = _core.ConvolutionalCode(count // 16 + 1)
    field = _core.Field(code, sources, scrambler, [1, 2, 4], points)
    message = rng.integers(0, 256, code.message_bytes, np.uint8)
    bits = reference.convolve(np.unpackbits(message))[sources] ^ scrambler

    frame = np.zeros((5, 16), np.complex64)
    field.encode(message, frame)
    labels = bits.reshape(3, 16, -1) @ 2 ** np.arange(width)[::-1]
    assert np.array_equal(frame[[1, 2, 4]], points[labels])
    llrs, extrinsic = np.zeros((2, 5, 16 * width), np.float32)
    llrs[[1, 2, 4]] = 5 - 10 * bits
    decoder = _core.FieldDecoder(field)
    assert decoder.decode(llrs, 1)[0][:-1] == message[:-1].tobytes()
    decoder.extrinsic(extrinsic)
    assert np.array_equal(extrinsic, llrs)


def test_graphs_and_sizes_are_checked():
    entries = graph_entries(2, 8, 5)
    for arguments in [
        (entries, 1, 1, 1),
        (entries, 385, 1, 1),
        (entries[:20], 8, 1, 1),
        (entries[::-1], 8, 1, 1),
        ([*entries, [5, 0, 0], [5, 1, 0], [5, 99, 0]], 8, 1, 1),
        ([*entries, [5, 0, 0], [5, 1, -1], [5, 15, 0]], 8, 1, 1),
        ([], 8, 1, 1),
    ]:
        with pytest.raises(ValueError, match="base graph"):
            _core.LdpcCode(*arguments)
    for blocks, size in [(0, 1), (1, 0), (1, 7)]:
        with pytest.raises(ValueError, match="do not fit"):
            _core.LdpcCode(entries, 8, blocks, size)
    with pytest.raises(ValueError, match="over 2"):
        _core.Field(_core.LdpcCode(entries, 8, 1 << 30, 1), [0], [0], [0], BPSK)

"""docs/air-format.md in plain NumPy. It shares only the base graphs with the product."""

import hashlib
import math
import pathlib
import zlib

import numpy as np

CODES = {"none": 0, "1/2": 1, "3/4": 2}
LDPC_RATES = [(1, 10), (1, 5), (1, 3), (1, 2), (2, 3), (3, 4), (5, 6)]
CODES |= {f"ldpc-{a}/{b}": 3 + i for i, (a, b) in enumerate(LDPC_RATES)}
BASE_GRAPHS = pathlib.Path(__file__).parents[2] / "python/otfsod/_framing/nr_base_graphs.csv"
WIDTHS = {"qpsk": 2, "16qam": 4, "64qam": 6}
GENERATORS = [[1, 1, 1, 1, 0, 0, 1], [1, 0, 1, 1, 0, 1, 1]]


def bits_of(data):
    return np.unpackbits(np.frombuffer(data, np.uint8))


def convolve(bits):
    return np.stack([np.convolve(bits, g) % 2 for g in GENERATORS], axis=1).ravel()


def viterbi(llrs):
    """The most likely bits in double precision, for (..., 2 * (bits + 6)) LLRs."""
    registers = np.arange(128)
    history = registers[:, None] >> np.arange(7) & 1
    signs = 1 - 2 * (history @ np.transpose(GENERATORS) % 2)
    pairs = np.moveaxis(np.reshape(llrs, (-1, llrs.shape[-1] // 2, 2)), 1, 0)
    words = np.arange(pairs.shape[1])
    metrics = np.tile(np.where(np.arange(64) == 0, 0, -np.inf), (words.size, 1))
    choices = []
    for pair in pairs:
        scores = metrics[:, registers >> 1] + pair @ signs.T
        choices.append(scores[:, 64:] > scores[:, :64])
        metrics = np.maximum(scores[:, :64], scores[:, 64:])
    state, bits = np.zeros(words.size, int), []
    for choice in choices[::-1]:
        bits.append(state & 1)
        state = state >> 1 | choice[words, state].astype(int) << 5
    return np.transpose(bits[:5:-1]).reshape(*llrs.shape[:-1], -1).astype(np.uint8)


def kept(count, code):
    return np.array([i for i in range(count) if code != "3/4" or i % 6 not in (2, 5)])


def ldpc_blocks(slots, code):
    """The base graph, the count of code blocks, and the bytes of each with its CRC."""
    a, b = LDPC_RATES[CODES[code] - 3]
    total = slots * a // (8 * b)
    graph = 2 if 4 * a <= b or total <= 40 or (total <= 480 and 3 * a <= 2 * b) else 1
    count = max(1, math.ceil(total / (1056 if graph == 1 else 480)))
    return graph, count, total // count


def ldpc_checks(graph, size):
    """The lifting size, and for each row the (edges, lifting) indices of its checks' bits."""
    columns = 22 if graph == 1 else 6 + 2 * (size > 24) + (size > 70) + (size > 80)
    bases = enumerate([2, 3, 5, 7, 9, 11, 13, 15])
    sizes = [(a << j, i) for i, a in bases for j in range(8) if a << j not in (288, 352)]
    z, i = min((z, i) for z, i in sizes if columns * z >= 8 * size)
    table = np.loadtxt(BASE_GRAPHS, int, delimiter=",", comments=["#", "graph"])
    table = table[table[:, 0] == graph]
    bits = table[:, [2]] * z + (np.arange(z) + table[:, [3 + i]]) % z
    return z, [bits[table[:, 1] == row] for row in range(table[-1, 1] + 1)]


def ldpc_encode(block, graph):
    z, checks = ldpc_checks(graph, len(block))
    word = np.zeros(checks[-1].max() + 1, int)
    word[: 8 * len(block)] = bits_of(block)
    first = word.size // z - len(checks)
    # In the sum of the first four rows, all parity bits cancel but those of one entry.
    entries = [bits for row in checks[:4] for bits in row if bits[0] // z == first]
    word[entries[1]] = word[np.concatenate(checks[:4])].sum(axis=0) % 2
    for row in checks[:3] + checks[4:]:
        word[row[-1]] = word[row].sum(axis=0) % 2
    return word


def ldpc_decode(llrs, checks, iterations):
    """The posterior LLRs of exact belief propagation, a row at a time."""
    llrs, messages = llrs.astype(float), [0] * len(checks)
    for _ in range(iterations):
        for i, row in enumerate(checks):
            inputs = llrs[row] - messages[i]
            soft = np.where(np.abs(inputs) < 1e-9, 1e-9, np.tanh(inputs / 2))
            messages[i] = 2 * np.arctanh(np.clip(soft.prod(axis=0) / soft, -1 + 1e-12, 1 - 1e-12))
            llrs[row] = inputs + messages[i]
    return llrs


def ldpc_slots(code, slots, row_slots, width):
    """For each code block, which of its bits are sent, and the slot of each."""
    graph, count, size = ldpc_blocks(slots, code)
    z, _ = ldpc_checks(graph, size)
    message_end, end = (22 * z, 68 * z) if graph == 1 else (10 * z, 52 * z)
    circle = np.array([*range(2 * z, 8 * size), *range(message_end, end)])
    run = math.gcd(row_slots // width, 8)
    order = places(slots // (width * run), row_slots // (width * run))
    for block in range(count):
        runs = order[block * order.size // count : (block + 1) * order.size // count]
        symbols = (run * runs[:, None] + np.arange(run)).ravel()
        e = np.arange(symbols.size * width)
        level, symbol = np.divmod(e // 2, symbols.size)
        yield circle[e % circle.size], width * symbols[symbol] + 2 * level + e % 2


def write_ldpc_field(message, code, slots, row_slots, width):
    (graph, _, size), bits = ldpc_blocks(slots, code), np.zeros(slots, int)
    for index, (sent, where) in enumerate(ldpc_slots(code, slots, row_slots, width)):
        share = message[index * (size - 4) :][: size - 4]
        bits[where] = ldpc_encode(share + crc(share), graph)[sent]
    return bits ^ scrambler(slots)


def read_ldpc_field(llrs, code, iterations=10):
    graph, _, size = ldpc_blocks(llrs.size, code)
    z, checks = ldpc_checks(graph, size)
    plain, message = llrs.ravel() * (1 - 2.0 * scrambler(llrs.size)), b""
    for sent, where in ldpc_slots(code, llrs.size, llrs[0].size, llrs.shape[-1]):
        word = np.bincount(sent, plain[where], checks[-1].max() + 1)
        word[8 * size : word.size - len(checks) * z] = 100
        heard = checks[: max(4, sum(row[-1].min() <= sent.max() for row in checks))]
        message += np.packbits(ldpc_decode(word, heard, iterations) < 0).tobytes()[: size - 4]
    return message


def capacity(slots, code):
    if code.startswith("ldpc"):
        _, count, size = ldpc_blocks(slots, code)
        return count * max(size - 4, 0)
    return {"none": slots, "1/2": slots // 2 - 6, "3/4": 3 * slots // 4 - 6}[code] // 8


def places(slots, row_slots):
    step = 382 * (slots // row_slots) // 1000 * row_slots + 414 * row_slots // 1000
    while math.gcd(step, slots) != 1:
        step += 1
    return np.arange(slots) * step % slots


def scrambler(slots):
    return bits_of(hashlib.shake_128(b"otfsod scrambler").digest(slots))[:slots]


def write_field(message, code, slots, row_slots, width=2):
    if code.startswith("ldpc"):
        return write_ldpc_field(message, code, slots, row_slots, width)
    word = bits_of(message) if code == "none" else convolve(bits_of(message))
    word = word[kept(word.size, code)]
    bits = np.zeros(slots, int)
    bits[places(slots, row_slots)] = word[np.arange(slots) % word.size]
    return bits ^ scrambler(slots)


def read_field(llrs, code, size):
    """`llrs` is (rows, N, bits in a symbol)."""
    if code.startswith("ldpc"):
        return read_ldpc_field(llrs, code)
    row_slots, llrs = llrs[0].size, llrs.ravel()
    count = 8 * size if code == "none" else 16 * size + 12
    sent = kept(count, code)
    ordered = (llrs * (1 - 2.0 * scrambler(llrs.size)))[places(llrs.size, row_slots)]
    word = np.bincount(sent[np.arange(llrs.size) % sent.size], ordered, count)
    return np.packbits(word < 0 if code == "none" else viterbi(word)).tobytes()


def qam(bits, width):
    s = 1 - 2 * np.reshape(bits, (-1, width)).T
    if width == 2:
        return (s[0] + 1j * s[1]) / np.sqrt(2)
    if width == 4:
        return (s[0] * (2 - s[2]) + 1j * s[1] * (2 - s[3])) / np.sqrt(10)
    return (s[0] * (4 - s[2] * (2 - s[4])) + 1j * s[1] * (4 - s[3] * (2 - s[5]))) / np.sqrt(42)


def demap(symbols, width):
    """Max-log LLRs at unit noise variance, with a last axis of `width`."""
    labels = np.arange(1 << width)[:, None] >> np.arange(width)[::-1] & 1
    distances = np.abs(symbols[..., None] - qam(labels, width)) ** 2
    llrs = [distances[..., b == 1].min(-1) - distances[..., b == 0].min(-1) for b in labels.T]
    return np.stack(llrs, axis=-1).astype(np.float32)


def rows(grid):
    data_rows, count = grid.delay_bins - grid.zero_pad, math.ceil(344 / grid.doppler_bins)
    header = [(2 * i + 1) * data_rows // (2 * count) for i in range(count)]
    others, count = [row for row in range(data_rows) if row not in header], data_rows // 60
    pilots = [others[(2 * i + 1) * len(others) // (2 * count)] for i in range(count)]
    return header, [row for row in others if row not in pilots], pilots


def crc(data):
    return zlib.crc32(data).to_bytes(4, "big")


def header_bytes(version, modulation, code, frames_left, length):
    body = bytes([version, 16 * modulation + code, frames_left]) + length.to_bytes(3, "big")
    return body + crc(body)


def write_frame(grid, header, payload, width, code):
    symbols = np.zeros((grid.delay_bins, grid.doppler_bins), complex)
    header_rows, payload_rows, pilot_rows = rows(grid)
    bits = scrambler(symbols[pilot_rows].size * 2).astype(int)
    symbols[pilot_rows] = qam(bits, 2).reshape(-1, grid.doppler_bins)
    bits = write_field(header, "1/2", symbols[header_rows].size * 2, 2 * grid.doppler_bins)
    symbols[header_rows] = qam(bits, 2).reshape(-1, grid.doppler_bins)
    slots = symbols[payload_rows].size * width
    bits = write_field(
        payload.ljust(capacity(slots, code), b"\0"), code, slots, width * grid.doppler_bins, width
    )
    symbols[payload_rows] = qam(bits, width).reshape(-1, grid.doppler_bins)
    return symbols


def packet_stream(payloads):
    stream = b""
    for sequence, payload in enumerate(payloads):
        position = len(stream).to_bytes(4, "big")
        packet = b"\xd2\x6b" + len(payload).to_bytes(3, "big") + sequence.to_bytes(4, "big")
        packet += crc(position + packet)[2:] + payload
        stream += packet + crc(position + packet)
    return stream


def training_period(name, length):
    m = np.arange(length)
    if name == "cosine":
        r, frequency = 10 ** (28 / 20), min(50, max(1, length // 8))
        return 3.6 / (1 + r) * (np.cos(2 * np.pi * frequency * m / length) + r * (m == 0))
    p = next(n for n in range(length, 1, -1) if all(n % d for d in range(2, math.isqrt(n) + 1)))
    return 1j ** (m % 4) * np.where(np.isin((m + p // 4) % p, m**2 % p), 1, -1)


def pulse(samples_per_symbol):
    # The small shift steps round the formula's 0 / 0 at t = 0 and |t| = 1.
    t = np.arange(-12 * samples_per_symbol, 12 * samples_per_symbol + 1) / samples_per_symbol
    u = t + 1e-7
    p = (np.sin(0.75 * np.pi * u) + u * np.cos(1.25 * np.pi * u)) / (np.pi * u * (1 - u**2))
    return np.where(np.abs(t) < 12, p, 0)


def shape(symbols, samples_per_symbol):
    impulses = np.zeros(len(symbols) * samples_per_symbol, complex)
    impulses[::samples_per_symbol] = symbols
    return 0.25 * np.convolve(impulses, pulse(samples_per_symbol))


def write_burst(grid, payloads, training, constellation, code, samples_per_symbol, lead_in=0):
    stream, width = packet_stream(payloads), WIDTHS[constellation]
    size = capacity(len(rows(grid)[1]) * grid.doppler_bins * width, code)
    pieces = [stream[start : start + size] for start in range(0, len(stream), size)]
    noise = bits_of(hashlib.shake_128(b"otfsod lead-in").digest(lead_in)).astype(int)
    frames = [
        qam(noise.reshape(-1, 8)[:, :2], 2),
        np.tile(training_period(training, grid.delay_bins), grid.doppler_bins),
    ]
    for index, piece in enumerate(pieces):
        header = header_bytes(1, width // 2 - 1, CODES[code], len(pieces) - 1 - index, len(piece))
        symbols = write_frame(grid, header, piece, width, code)
        frames.append(np.fft.ifft(symbols, norm="ortho").T.ravel())
    samples = shape(np.concatenate(frames), samples_per_symbol)
    return np.concatenate([samples, np.zeros(grid.delay_bins * samples_per_symbol)])


def read_burst(grid, samples, samples_per_symbol):
    """The byte stream of a burst that starts at the first sample and met no channel."""
    matched = np.convolve(samples, pulse(samples_per_symbol)) / (0.25 * samples_per_symbol)
    rest = matched[24 * samples_per_symbol :: samples_per_symbol]
    size, (header_rows, payload_rows, _) = grid.delay_bins * grid.doppler_bins, rows(grid)
    stream, frames_left = b"", 1
    while frames_left:
        rest = rest[size:]
        symbols = np.fft.fft(rest[:size].reshape(grid.doppler_bins, -1).T, norm="ortho")
        header = read_field(demap(symbols[header_rows], 2), "1/2", 10)
        assert header[0] == 1 and header[6:] == crc(header[:6])
        width, code, frames_left = 2 * (header[1] // 16 + 1), list(CODES)[header[1] % 16], header[2]
        llrs = 100 * demap(symbols[payload_rows], width)
        payload = read_field(llrs, code, capacity(llrs.size, code))
        stream += payload[: int.from_bytes(header[3:6], "big")]
    return stream

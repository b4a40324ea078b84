"""A code kernel on its own: every codeword bit is sent once, in order, as BPSK."""

import numpy as np

from otfsod import _core

BPSK = np.array([1, -1], np.complex64)


class PlainField:
    def __init__(self, code):
        self.code = code
        slots = np.arange(code.codeword_bits)
        self.field = _core.Field(code, slots, 0 * slots, [0], BPSK)
        self.decoder = _core.FieldDecoder(self.field)

    def encode(self, message):
        symbols = np.empty(self.code.codeword_bits, np.complex64)
        self.field.encode(message, symbols)
        return (symbols.real < 0).astype(np.uint8)

    def decode(self, llrs, iterations=1):
        self.decoder.start(self.code.message_bytes)
        return np.frombuffer(self.decoder.decode(llrs, iterations)[0], np.uint8)

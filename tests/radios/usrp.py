"""A stand-in for gr-uhd's blocks. The real ones cannot be opened without looking for a device."""

import types

from gnuradio import gr, uhd

# Like a real one, it has only some rates, and takes the nearest frequency that it has.
TOP_FREQUENCY = 6e9
_RANGES = {"gain": (0, 60), "freq": (42e6, TOP_FREQUENCY + 8e6), "bandwidth": (200e3, 56e6)}
# Importing the driver, and making its plain value types, looks for no device.
_REAL = {"sink": uhd.usrp_sink, "source": uhd.usrp_source}


class Usrp(gr.hier_block2):
    """Wraps `inner`, a row of blocks, and notes its settings. It has only the real one's calls."""

    def __init__(self, kind, inner, rate, arguments):
        count = len(arguments[1].channels)
        ports = gr.io_signature(count, count, 8), gr.io_signature(0, 0, 0)
        super().__init__("usrp", *(ports if kind == "sink" else ports[::-1]))
        self.connect(*((self, *inner) if kind == "sink" else (*inner, self)))
        for port in range(1, count):
            self.connect((inner[-1], port), (self, port))
        self.kind, self.inner, self.rate = kind, inner, rate
        self.settings = {"opened_with": arguments}
        self.second_settings = {}

    def __getattr__(self, name):
        if not (name.startswith(("set_", "get_")) and hasattr(_REAL[self.kind], name)):
            return super().__getattr__(name)
        if name.endswith("_range"):
            return lambda _: uhd.meta_range_t(*_RANGES[name.split("_")[1]], 1)
        both = self.settings, self.second_settings
        return lambda value, channel=0: both[channel].update({name.removeprefix("set_"): value})

    def get_samp_rate(self):
        return self.rate or self.settings["samp_rate"]

    def get_center_freq(self, channel):
        return min(self.settings["center_freq"], TOP_FREQUENCY)

    def get_antennas(self, channel):
        return ["TX/RX"] if self.kind == "sink" else ["TX/RX", "RX2"]

    def nitems_read(self, port):
        return self.inner[0].nitems_read(port)

    def start(self):
        return True

    stop = start

    def is_set_max_noutput_items(self):
        return False


def driver(make_sink, make_source, rate=None):
    """To stand as `gnuradio.uhd`. Its `opened` lists the radios, around what the makers gave."""
    module = types.SimpleNamespace(stream_args=uhd.stream_args, opened=[])

    def open_radio(kind, make, device, *arguments):
        if "absent" in device:
            raise RuntimeError("LookupError: No devices found for ----->\nDevice Address")
        module.opened.append(Usrp(kind, make(), rate, (device, *arguments)))
        return module.opened[-1]

    module.usrp_sink = lambda *arguments: open_radio("sink", make_sink, *arguments)
    module.usrp_source = lambda *arguments: open_radio("source", make_source, *arguments)
    return module

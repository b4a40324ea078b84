"""The hierarchical block that users connect, and the lifetime of the Python blocks inside it."""

import re
from collections.abc import Sequence

from gnuradio import blocks, gr

from .stage import Stage
from .worker import Worker

# A flowgraph does not hold the Python half of a block, and crashes if that is collected. So those
# are held here, under the name of the hierarchical block around them, for as long as it exists.
_kept: dict[str, Sequence[Worker]] = {}


class Block(gr.hier_block2):
    """Holds `workers`, which must not refer to it or they are never freed."""

    def __init__(
        self, name: str, reads: Sequence[int], writes: Sequence[int], workers: Sequence[Worker]
    ) -> None:
        # GNU Radio gives a dead block's name to the next of its kind, which must not be a worker.
        super().__init__(f"otfsod_{name}", _signature(reads), _signature(writes))
        self._workers = workers
        _keep(self.symbol_name(), workers)
        for worker in workers:
            for port in worker.ports:
                self.message_port_register_hier_out(port)
                self.msg_connect(worker, port, self, port)

    @property
    def error(self) -> Exception | None:
        """The exception that ended this block's stream, if one did."""
        return next((worker.error for worker in self._workers if worker.error), None)


class StreamBlock(Block):
    """A `Stage` and its outlets as one block. With `silent`, it has no stream output."""

    def __init__(self, stage: Stage, silent: bool = False) -> None:
        reads = [stage.input_signature().sizeof_stream_item(0)] * stage.antennas
        outputs = [(outlet, port) for outlet in stage.outlets for port in range(outlet.antennas)]
        writes = [outlet.output_signature().sizeof_stream_item(0) for outlet, _ in outputs]
        super().__init__(stage.name(), reads, [] if silent else writes, [stage, *stage.outlets])
        for port in range(stage.antennas):
            self.connect((self, port), (stage, port))
        for index, output in enumerate(outputs):
            self.connect(output, blocks.null_sink(writes[index]) if silent else (self, index))


def run(flowgraph: gr.top_block) -> None:
    """Runs a flowgraph to its end, then raises any exception that ended an otfsod block in it.

    Ctrl-C stops the flowgraph and is raised too.
    """
    handled, flowgraph.handle_sigint = flowgraph.handle_sigint, False
    try:
        flowgraph.run()
    except KeyboardInterrupt:
        flowgraph.stop()
        flowgraph.wait()
        raise
    finally:
        flowgraph.handle_sigint = handled
    members = set(re.findall(r"(\w+):\d", flowgraph.edge_list()))
    for workers in list(_kept.values()):
        for worker in workers:
            if worker.error and worker.symbol_name() in members:
                raise worker.error


def _signature(sizes: Sequence[int]) -> gr.io_signature:
    return gr.io_signature.makev(len(sizes), len(sizes), list(sizes) or [0])


def _keep(name: str, workers: Sequence[Worker]) -> None:
    # The new block surely exists. If the test denied that, it could not be trusted with the rest.
    trusted = _exists(name)
    for old, its_workers in list(_kept.items()):
        if trusted and its_workers and (old == name or not _exists(old)):
            _kept[old] = [worker for worker in its_workers if worker.running]
    _kept[name] = [*_kept.get(name, ()), *workers]


def _exists(name: str) -> bool:
    """GNU Radio refuses an alias that is the name of a living block."""
    try:
        blocks.null_sink(1).set_block_alias(name)
    except RuntimeError:
        return True
    return False

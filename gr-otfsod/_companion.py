"""What the code that Companion generates calls. Stored flowgraphs import it, so it must stay."""

from typing import Any

from otfsod._grid import Grid

from ._runtime.worker import log


def default_grid(variables: dict[str, Any], block: str) -> Grid:
    """For a block whose Grid was left as it came. Warns if the flowgraph has another."""
    others = [
        name for name, value in variables.items() if isinstance(value, Grid) and value != Grid()
    ]
    if others:
        log.warning(
            "%s has the default grid, and not the flowgraph's variable `%s`. To use that, enter it "
            "in the block's parameters",
            block,
            others[0],
        )
    return Grid()

import signal

import pytest

from otfsod import _core

# A background job ignores Ctrl-C, and the commands that the tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=range(len(_core.instruction_sets)), ids=_core.instruction_sets)
def instruction_set(request):
    """Runs a test once on each instruction set that this processor has."""
    _core.use_instruction_set(request.param)
    yield
    _core.use_instruction_set(0)

"""`help()` shows the public names' types as the source spells them."""

import pydoc

import pytest
from gnuradio import otfsod as blocks

import otfsod


@pytest.mark.parametrize("module", [otfsod, blocks])
def test_help_has_no_expanded_or_private_types(module):
    for name in module.__all__:
        text = pydoc.render_doc(getattr(module, name), renderer=pydoc.plaintext)
        signatures = [line for line in text.splitlines() if ") -> " in line]
        noisy = [line for line in signatures if "numpy._" in line or ": otfsod._" in line]
        assert signatures and not noisy, name

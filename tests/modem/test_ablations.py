"""Each rung and fallback must buy something on its link. Time is counted in work, not measured."""

import numpy as np
import pytest

from otfsod._receiver.frame import ladder
from reference.ablations import ABLATIONS
from reference.work import count_work


def test_every_rung_has_a_link_that_needs_it():
    assert {rung.name for rung in ladder.LADDER} <= {ablation.name for ablation in ABLATIONS}


@pytest.mark.parametrize("ablation", ABLATIONS, ids=lambda ablation: ablation.name)
def test_the_receiver_is_worse_without_it(ablation, monkeypatch):
    signals = [ablation.link.draw(seed) for seed in range(ablation.seeds)]
    work = count_work(monkeypatch)
    lost = np.mean([ablation.link.errors(*signal) for signal in signals])
    with_it = work.copy()
    work.clear()
    ablation.apply(monkeypatch)
    lost_without = np.mean([ablation.link.errors(*signal) for signal in signals])
    if ablation.buys == "packets":
        assert lost < 0.6 * lost_without
    else:
        assert lost == 0
        assert with_it[ablation.buys] < 0.8 * work[ablation.buys]

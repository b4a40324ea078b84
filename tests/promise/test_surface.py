"""What was written against a release keeps working: its public surface may only be added to."""

import click
import pytest

from promise import surface

RELEASES = sorted(surface.RELEASED.glob("*.txt"))


@pytest.mark.parametrize("part", surface.PARTS)
def test_nothing_that_was_released_is_lost_or_changed(part):
    current = list(surface.PARTS[part]())
    assert RELEASES
    for release in RELEASES:
        released = surface.stored_facts(release, part)
        assert released
        assert surface.breaks(released, current) == []


@pytest.mark.parametrize(
    ("later", "complaint"),
    [
        (lambda a, b=1, d=4, *, c=2, e=5: 0, None),
        (lambda a=0, b=1.0, c=2: 0, None),
        (lambda a, b=1: 0, "f(c): lost keyword"),
        (lambda a, b=3, *, c=2: 0, "f(b): lost default 1"),
        (lambda a, d=4, b=1, *, c=2: 0, "f(b): lost position 1"),
        (lambda a, b=1, *, c=2, d: 0, "f: now needs d"),
    ],
)
def test_a_signature_may_only_gain_what_is_optional(later, complaint):
    released = surface.signature_facts("f", lambda a, b=1, *, c=2: 0)
    found = surface.breaks(released, surface.signature_facts("f", later))
    assert complaint in found if complaint else found == []


def test_an_option_may_only_gain_choices():
    def facts(choices, default):
        option = click.Option(["--code"], type=click.Choice(choices), default=default)
        return surface.command_facts("tx", click.Command("tx", params=[option]))

    assert surface.breaks(facts("ab", "a"), facts("cab", "a")) == []
    assert surface.breaks(facts("ab", "a"), facts("a", "a")) == ["tx --code: lost choice b"]
    assert surface.breaks(facts("ab", "a"), facts("ab", "b")) == ["tx --code: lost default 'a'"]


def test_a_block_may_only_gain_ports_that_can_stay_unconnected():
    def facts(*ports):
        return surface.block_facts({"id": "b", "outputs": ports})

    samples, more = {"dtype": "complex"}, {"dtype": "float", "optional": True}
    assert surface.breaks(facts(samples), facts(samples, more)) == []
    assert "block b output 0: lost complex" in surface.breaks(facts(samples), facts(more, samples))
    assert surface.breaks(facts(samples), facts(samples, samples)) == [
        "block b: now needs output 1"
    ]

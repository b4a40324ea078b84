"""Watching how much work the receiver does on each frame, and taking parts of it out."""

from otfsod._receiver.frame import ladder, reader


def watch_rungs(monkeypatch):
    """A list that gets the rung's name and the outcome of each attempt at a frame."""
    attempts, names = [], {}
    equalise, iterate = reader.FrameReader._equalise, reader.iterate

    def named(self, number, rung):
        equaliser = equalise(self, number, rung)
        names[id(equaliser)] = rung.name
        return equaliser

    def noted(equaliser, *arguments):
        outcome = iterate(equaliser, *arguments)
        attempts.append((names[id(equaliser)], outcome))
        return outcome

    monkeypatch.setattr(reader.FrameReader, "_equalise", named)
    monkeypatch.setattr(reader, "iterate", noted)
    return attempts


def rounds_in(attempts):
    return sum(outcome.rounds for _, outcome in attempts)


def remove_rung(monkeypatch, name):
    assert name in [rung.name for rung in ladder.LADDER]
    monkeypatch.setattr(ladder, "LADDER", tuple(r for r in ladder.LADDER if r.name != name))

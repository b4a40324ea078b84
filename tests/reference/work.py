"""Watching how much work the receiver does on each frame, and taking parts of it out."""

from collections import Counter

from otfsod._receiver.equalisers import lmmse, symbol_rate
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


def count_work(monkeypatch):
    """A counter of the costly steps: "attempts" at frames, "estimates" from pilots, "rakes or
    solves", "solves" of the turbo equaliser, "fine solves", and "updates" from decoded frames."""
    work, equalise = Counter(), reader.FrameReader._equalise

    def attempt(self, number, rung):
        work["attempts"] += 1
        work["estimates"] += rung.evidence is not ladder.PREDICTION
        work["rakes or solves"] += rung.equaliser is not symbol_rate.OneTap
        work["solves"] += rung.equaliser is lmmse.Lmmse
        work["fine solves"] += rung.equaliser is lmmse.Lmmse and not rung.tolerance
        return equalise(self, number, rung)

    def counted(train):
        def update(*arguments):
            work["updates"] += 1
            return train(*arguments)

        return update

    monkeypatch.setattr(reader.FrameReader, "_equalise", attempt)
    for kind in (lmmse.Lmmse, symbol_rate._SymbolRate):
        monkeypatch.setattr(kind, "train", counted(kind.train))
    return work


def rounds_in(attempts):
    return sum(outcome.rounds for _, outcome in attempts)


def remove_rung(monkeypatch, name):
    assert name in [rung.name for rung in ladder.LADDER]
    monkeypatch.setattr(ladder, "LADDER", tuple(r for r in ladder.LADDER if r.name != name))

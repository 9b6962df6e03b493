"""Facts about the public surface, and which changes to them would break a user's program.

A fact is one line, such as `python > tickwatch_training.train() > seed: defaults to 0`. Most facts
are promises, which every later release must keep. The others are demands on the user: those may go,
but a later release must not make a new one of what was there before.
"""

from typing import NamedTuple

INSIDE = " > "

REQUIRED = "is required"
NULLABLE = "may be null"
LIMITED = "is limited by "
"""Followed by a keyword of JSON Schema and its number, such as `maximum 1000`."""


class Fact(NamedTuple):
    subject: str
    statement: str

    def __str__(self):
        return f"{self.subject}: {self.statement}"

    @property
    def is_demand(self):
        return self.statement in (REQUIRED, NULLABLE) or self.statement.startswith(LIMITED)


def inside(*names):
    return INSIDE.join(map(str, names))


def default_facts(subject, default):
    """A list is recorded by its members, since one such as "every kind of event" grows."""
    if isinstance(default, list | tuple) and default:
        return [Fact(subject, f"includes {member!r} by default") for member in default]
    return [Fact(subject, f"defaults to {default!r}")]


def as_text(facts):
    return "".join(f"{fact}\n" for fact in sorted(set(facts)))


def from_text(text):
    return {Fact(*line.split(": ", 1)) for line in text.splitlines()}


def breaks(released, current):
    """A line for each thing that a program written against the release could trip over."""
    released = set(released)
    current = set(current)
    return sorted({*_broken_promises(released, current), *_new_demands(released, current)})


def _broken_promises(released, current):
    present = _subjects(current)
    for fact in released - current:
        gone = [subject for subject in _lineage(fact.subject) if subject not in present]
        if gone:
            yield f"{gone[0]} is gone"
        elif not fact.is_demand:
            yield f"{fact.subject} no longer {fact.statement}"


def _new_demands(released, current):
    known = _subjects(released)
    for fact in current - released:
        # To leave out a new field is what every old program does.
        owner = fact.subject.rpartition(INSIDE)[0] if fact.statement == REQUIRED else fact.subject
        if fact.is_demand and owner in known and not _loosens_a_limit(fact, released):
            yield f"{fact.subject} {fact.statement} now"


def _loosens_a_limit(fact, released):
    if not fact.statement.startswith(LIMITED):
        return False
    limit, _, now = fact.statement.rpartition(" ")
    for old in released:
        old_limit, _, before = old.statement.rpartition(" ")
        if old.subject == fact.subject and old_limit == limit:
            is_upper = "max" in limit.lower()
            return float(now) >= float(before) if is_upper else float(now) <= float(before)
    return False


def _lineage(subject):
    """`a`, `a > b` and `a > b > c`, for the last of those."""
    names = subject.split(INSIDE)
    return [inside(*names[:length]) for length in range(1, len(names) + 1)]


def _subjects(facts):
    return {subject for fact in facts for subject in _lineage(fact.subject)}

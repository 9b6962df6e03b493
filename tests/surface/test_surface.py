"""A program written against any release so far still works."""

from pathlib import Path

import pytest

from surface.facts import INSIDE, breaks, from_text
from surface.record import PARTS, record

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*.txt"))


def first_word(fact):
    return fact.subject.partition(INSIDE)[0]


@pytest.mark.parametrize("part", PARTS, ids=lambda part: part.__name__)
def test_nothing_that_was_released_has_gone_or_become_incompatible(part, tmp_path):
    current = list(part(tmp_path))
    for release in RELEASES:
        facts = from_text(release.read_text(encoding="utf-8"))
        broken = breaks([fact for fact in facts if first_word(fact) in PARTS[part]], current)
        assert not broken, "\n".join([f"Against release {release.stem}:", *broken])


def test_every_fact_of_release_1_is_checked():
    facts = from_text(RELEASES[0].read_text(encoding="utf-8"))
    assert RELEASES[0].name == "1.txt"
    assert set(map(first_word, facts)) <= {word for words in PARTS.values() for word in words}


def test_the_recorder_leaves_a_release_alone(tmp_path):
    release = tmp_path / "1.txt"
    release.write_text("as released")
    with pytest.raises(SystemExit, match="never changes"):
        record(release)
    assert release.read_text() == "as released"

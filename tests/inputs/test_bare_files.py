"""A file that its bytes show to be bare skips most of the reader, and must come out as if it had not."""

import random

import pytest

from surveymill.core.errors import InputError
from surveymill.inputs import csv_fast_path as bare
from surveymill.inputs import delimited, limits
from surveymill.inputs.files import read_files
from surveymill.spec.input import Input

TAME = ["", ".", "0", "007", "12.5", "-3e2", "1.234", "1.234.567", "1_0", "inf", "a", "N", "x-1", "#", "\\"]
TELLING = [
    "NA",
    "TRUE",
    "false",
    " a",
    "1 234",
    "1'234",
    "12,5",
    '"a"',
    '"',
    "é",
    "a\tb",
    "a\rb",
    "a;b",
    "\x1a",
]


def random_file(rng):
    delimiter, ending, width = rng.choice(",,\t|;"), rng.choice(["\n", "\n", "\r\n"]), rng.randint(1, 3)
    rows = [["a", "b", "c"][:width], *(rng.choices(TAME, k=width) for _ in range(rng.randint(1, 5)))]
    row = rng.choice(rows)
    match rng.randrange(8):
        case 0 | 1 | 2:
            row[rng.randrange(width)] = rng.choice(TELLING)
        case 3:
            row[rng.randrange(width) :] = rng.choice([[], ["", ""], ["1", "2", "3", "4"]])
    lines = [delimiter.join(row) + rng.choice([ending] * 20 + ["\n", "\r", "\r\n", ""]) for row in rows]
    return "".join(lines)


@pytest.fixture
def outcome(db, opened, monkeypatch):
    """All that a caller can learn of a file, and whether the file was taken as bare."""

    def read(path, *, shortcut, once=False, **settings):
        verdicts = []

        def is_bare(*arguments):
            verdicts.append(shortcut and bare.is_bare(*arguments))
            return verdicts[-1]

        monkeypatch.setattr(delimited, "is_bare", is_bare)
        try:
            table = opened(read_files(db, {"w": path}, "w", Input(**settings), "wave", is_scanned_once=once))
            values = [(table.codes(n), table.numbers(n), table.unreadable(n)) for n in table.names]
            places = db.rows(f"select _row from {table.table.relation}")
            return (table.table.columns, table.detected, values, places), any(verdicts)
        except InputError as error:
            return str(error), any(verdicts)

    return read


def test_the_shortcut_changes_nothing(outcome, write, monkeypatch):
    monkeypatch.setattr(bare, "_BLOCK", 7)
    rng, taken = random.Random(1), 0
    for _ in range(100):
        path = write("wave.csv", content := random_file(rng))
        settings = rng.choice([{}, {}, {"missing": [0]}, {"decimal": ","}, {"decimal": "."}])
        quick, was_bare = outcome(path, shortcut=True, once=rng.random() < 0.5, **settings)
        if was_bare:
            taken += 1
            assert quick == outcome(path, shortcut=False, **settings)[0], content
    assert taken > 15


@pytest.mark.parametrize(
    ("content", "is_bare"),
    [
        ("a,b\n1,x\n2,\n", True),
        ('\ufeff"the a","é"\r\n1,x\r\n2,y', True),
        ("a,b\n1,x\n,\n2,y\n", False),
        ("a,b\r\n1,x\ry\n", False),
        ("a,b\n1,x,y\n2\n", False),
        ("a,\n1,\n", False),
        ("a\tb\n1,5\tx\n", False),
        ("a;b\n1.234;x\n", False),
        *((f"a,b\n1,{word}\n", False) for word in ("NA", "True", "FALSE", "1'234", "x" * limits.FIELD_BYTES)),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_only_a_file_with_nothing_to_decide_is_bare(outcome, write, content, is_bare):
    assert outcome(write("wave.csv", content), shortcut=True)[1] == is_bare

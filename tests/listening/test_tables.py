"""The plain table of ratings."""

import contextlib
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from listening.examples import TRUTH, counted, filled, scored

from wavegrad_tf import InputError
from wavegrad_tf.listening.scoring import score_test
from wavegrad_tf.listening.tables import read_table

HEADER = "rater,audio,score,headphones"


def sheet(key, number, rater=None, score=None, answers=("yes",) * 6):
    scores = filled(key, number)["scores"].items()
    return [
        f"{rater or f'W{number}é'},{token}.wav,{score or true},{answer}"
        for (token, true), answer in zip(scores, answers, strict=False)
    ]


def sheets(key, count=6, **changes):
    return [row for number in range(1, count + 1) for row in sheet(key, number, **changes)]


@pytest.fixture
def table(tmp_path):
    def write(rows, header=HEADER):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows]), "utf-8")
        return tmp_path / "t.csv"

    return write


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252"])
@pytest.mark.parametrize("delimiter", ",;\t")
def test_it_reads_as_a_spreadsheet_saves_it(made, tmp_path, delimiter, encoding):
    rows = [["", ""], ["Score", " RATER", "Audio", ""]]
    for rater, audio, score, _ in (row.split(",") for row in sheets(made[1])):
        rows.append([score.replace(".", ","), rater, f"https://a.example/audio/{audio}?x=1", ""])
    text = "\r\n".join(delimiter.join(f'"{cell}"' for cell in row) for row in [*rows, ["", ""]])
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    assert counted(made, tmp_path) == (36, "")


@pytest.mark.parametrize(
    "header", ["WorkerId,audio,score", "rater,audio", "rater,audio,score,status", f"{HEADER},score"]
)
def test_any_other_header_is_refused_with_the_columns_that_are_needed(made, table, header):
    with pytest.raises(InputError, match="`rater`, `audio` and `score`, optionally `headphones`"):
        score_test(made[0], [table(sheets(made[1]), header)])


def test_another_tests_rows_do_not_make_up_for_a_partial_sheet(made, table):
    foreign = [f"W6é,{digit * 16}.wav,1,yes" for digit in "abcd"]
    path = table(sheets(made[1], 5, score=4) + sheet(made[1], 6, score=1)[:2] + foreign)
    means, count, said = scored(made, path)
    assert set(means.values()) == {4} and count == 30
    assert "w6é is partial, with 2 of 6" in said and "foreign audio" in said and "line 34" in said
    assert scored(made, path, keep=["partial"])[1] == 32


def test_a_half_done_sheet_leaves_its_raters_finished_one(made, table):
    key = made[1]
    apart = next(own for own in key.sheets if set(own).isdisjoint(key.sheets[0]))
    more = [f"w1É,{token},{score}" for token, score in zip(apart, [1, 1, ""], strict=False)]
    count, said = counted(made, table(sheets(key) + more))
    assert count == 36 and "partial, with 2 of 6" in said


def test_one_answer_on_headphones_holds_wherever_its_row_lies(made, table):
    key, blank = made[1], [""] * 5
    rows = sheets(key, answers=["Yes", *blank])
    rows += sheet(key, 1, "bare", 1, [*blank, "no"]) + sheet(key, 2, "mute", 1, [*blank, ""])
    count, said = counted(made, table(sorted(rows, key=lambda row: row.split(",")[1])))
    assert count == 36 and said.count("left out") == 2
    assert "bare was rated with no headphones" in said and "mute gives no answer" in said


def test_a_sheet_done_without_headphones_and_again_with_them_counts_with_them(made, table):
    path = table(sheet(made[1], 1, score=1, answers=["no"] * 6) + sheets(made[1]))
    count, said = counted(made, path)
    assert count == 36 and said.count("left out") == 1
    assert scored(made, path, keep=["no-headphones"])[:2] == (TRUTH, 36)
    with pytest.raises(InputError, match="each of their rows needs an answer"):
        score_test(made[0], [table(sheet(made[1], 1, answers=["no", ""]) + sheets(made[1]))])


def test_a_rater_has_one_voice_on_a_stimulus(made, table):
    key = made[1]
    path = table([*sheet(key, 1, score=2), HEADER, *2 * sheet(key, 1, score=5)])
    means, count, said = scored(made, path, path)
    assert set(means.values()) == {3.5} and count == 6 and "the mean counts, once" in said


@pytest.mark.filterwarnings("ignore::wavegrad_tf.InputWarning")
def test_the_order_of_rows_changes_nothing(made, table):
    key, rng, results = made[1], random.Random(0), []
    rows = [
        f"r{rater},{token},{rng.randint(2, 10) / 2},{answer}"
        for rater in range(8)
        for answer in rng.choices(["yes", "no"], [3, 1], k=3)
        for token in rng.choice(key.sheets)[: rng.choice([3, 6, 6])]
    ]
    for _ in range(4):
        rng.shuffle(rows)
        result = score_test(made[0], [table(rows)])
        results.append((result.means, result.differences, result.ratings.score.tolist()))
    assert results == results[:1] * 4


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2.02612E+13,{},4", "rounded the rater's id to 2.02612E.13"),
        ('"2,02612E+13",{},4', "import that column as text"),
        (",{},4", "names no rater"),
        ("W,{},45", "'45' is not a score"),
        ("W,{},4.25", "is not a score"),
        ("W,{},04-May", "made dates"),
        ("W,{},4.5.2026", "made dates"),
        ('W,{},"robotic', "'robotic' is not a score"),
        ("W,{},4,5,yes", "a cell under no column"),
        ("W,{},4,maybe", "yes or no, not 'maybe'"),
    ],
)
def test_a_cell_that_cannot_be_read_refuses_the_table(made, table, row, message):
    with pytest.raises(InputError, match=f"line 2.*{message}"):
        score_test(made[0], [table([row.format(made[1].sheets[0][0]), *sheets(made[1])])])


@pytest.mark.filterwarnings("ignore::wavegrad_tf.InputWarning")
@given(st.lists(st.tuples(st.integers(0, 400), st.text(',"\r\n\0.19y٤', max_size=3))))
def test_a_damaged_table_is_refused_or_gives_scores_on_the_scale(made, edits):
    text = "\n".join(sheets(made[1], 2))
    for place, letters in edits:
        text = text[:place] + letters + text[place + 1 :]
    with contextlib.suppress(InputError):
        for own in read_table(f"{HEADER}\n{text}", "t", made[1]):
            assert all(1 <= own.scores[token] <= 5 for token in own.scores)
            assert own.scores.keys() <= made[1].stimuli.keys()

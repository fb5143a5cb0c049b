"""The page's own records, as files and as codes, and which of them count."""

import csv
import html
import itertools
import json
import quopri
import re
import textwrap

import pytest
from helpers import FIXTURES
from hypothesis import given
from hypothesis import strategies as st
from listening.examples import TRUTH, code, counted, filled, scored

from wavegrad_tf import InputWarning
from wavegrad_tf.listening.records import find_records
from wavegrad_tf.listening.scoring import score_test


def test_doubtful_sheets_are_named_and_left_out(cli, made, tmp_path):
    folder, key = made
    (sent := tmp_path / "sent").mkdir()
    ones = dict.fromkeys(key.sheets[0], 1)
    files = {f"good{n}": filled(key, n) for n in range(1, 7)}
    files |= {
        "twice": filled(key, 1),
        "half": filled(key, 1, rater="h", scores=dict(list(ones.items())[:3])),
        "alien": filled(key, 1, rater="a", test="0" * 16, scores=ones),
        "speakers": filled(key, 1, rater="s", headphones=False, scores=ones),
        "wild": filled(key, 1, rater="w", scores=dict.fromkeys(ones, 7)),
    }
    for name, content in files.items():
        (sent / f"{name}.json").write_text(json.dumps(content))
    status, out, err = cli("listen", "score", folder, sent, "--json", tmp_path / "s.json")
    for words in (
        "twice.json is a duplicate",
        "half.json is partial",
        "alien.json is foreign",
        "speakers.json was rated with no headphones",
        "wild.json: 7 is not",
    ):
        assert words in err
    assert status == 0 and re.search(r"\$our <b>model\$ +3.50 ± 0.00 +12 +6 +6", out)
    assert json.loads((tmp_path / "s.json").read_text())["differences"][0]["mos"] == 1
    assert (folder / "scores.png").read_bytes().startswith(b"\x89PNG")
    _, out, err = cli("listen", "score", folder, sent, "--keep", "partial,no-headphones")
    assert "counted, as asked" in err and "4.50" not in out and "one sheet" in err


def wrapped(text, between):
    return between.join(textwrap.wrap(text, 5))


CARRIERS = {
    "bare": str,
    "lower case": str.lower,
    "among words": lambda own: f"Thanks{own}Jo | Email | Web <jo@a.example>",
    "in brackets": lambda own: f"<a {own}>",
    "curled quotes": lambda own: f"Zoë says “{own}”.",
    "quoted reply": lambda own: wrapped(own, "\r\n> > "),
    "hyphenated": lambda own: wrapped(own, "\u00ad\u200b-\n"),
    "html": lambda own: f"<p>{wrapped(own, '<wbr>')}</p>",
    "quoted html": lambda own: wrapped(own, '<br class="a">&gt;&nbsp;'),
    "raw mail": lambda own: quopri.encodestring(f"{'é' * 9}{own}".encode()).decode(),
    "platform's json": lambda own: html.escape(json.dumps([{"code": wrapped(own, "\r\n")}])),
    "spreadsheet": lambda own: f'2.02612E+13;"Approved";"{own}";4-May',
}


@pytest.mark.parametrize("carrier", CARRIERS)
def test_a_code_survives(made, tmp_path, carrier):
    text = "\n".join(CARRIERS[carrier](code(made[1], n)) for n in range(1, 7))
    (tmp_path / "any.name").write_text(text, "utf-8")
    assert counted(made, tmp_path) == (36, "")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_code_is_found_in_any_encoding(made, tmp_path, encoding):
    text = "".join(f"Zoë\t{code(made[1], n)}\r\n" for n in range(1, 7))
    (tmp_path / "t.tsv").write_bytes(text.encode(encoding))
    assert counted(made, tmp_path) == (36, "")


@pytest.mark.filterwarnings("ignore::wavegrad_tf.InputWarning")
def test_a_code_with_any_character_changed_lost_or_doubled_never_counts_as_another(made):
    right, key = code(made[1], 1), made[1]
    (sitting,) = find_records(right, "", key)
    for i, letter in enumerate(right):
        for other in ("", 2 * letter, *"19AXN"):
            changed = right[:i] + other + right[i + 1 :]
            assert (find_records(changed, "", key) or []) == [sitting] * (right in changed)


@pytest.mark.filterwarnings("ignore::wavegrad_tf.InputWarning")
@given(st.text(), st.text(), st.integers(0, 60))
def test_no_text_around_a_record_hides_it(made, before, after, cut):
    key = made[1]
    for record in (code(key, 1), json.dumps(filled(key, 1))):
        found = find_records(f"{before}{record[:cut]}\n{record}{after}", "", key)
        assert found and all(own.scores == filled(key, 1)["scores"] for own in found)


def test_a_code_that_cannot_count_is_named_by_its_line(made, tmp_path):
    key = made[1]
    lines = [code(key, 1)[:-3], code(key, 1, test="0" * 16), code(key, 1, edition=2)]
    lines += [code(key, 1, rater="b", scores={}), *(code(key, n) for n in range(1, 7))]
    (tmp_path / "t.txt").write_text("\n".join(lines))
    count, said = counted(made, tmp_path)
    assert count == 36 and said.count("left out") == 4
    for words in ("1: the code is cut off", "2 is foreign", "3 has format version 2", "4 holds no"):
        assert f"line {words}" in said


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3, "scores": []}, "upgrade"),
        ({"sheet": 0}, "no sheet 0"),
        ({"sheet": 2}, "not on its sheet"),
        ({"headphones": "no"}, "changed"),
        ({"rater": None}, "changed"),
    ],
)
def test_a_file_that_cannot_count_is_named(made, changes, message):
    with pytest.warns(InputWarning, match=message):
        assert find_records(json.dumps(filled(made[1], 1, **changes)), "f", made[1]) == []


@pytest.mark.parametrize("form", [code, lambda *sheet: json.dumps(filled(*sheet))])
def test_a_record_that_two_pasted_and_that_was_sent_too_counts_once(made, tmp_path, form):
    with (tmp_path / "t.csv").open("w") as file:
        rows = ([f"W{i}", form(made[1], n)] for i, n in enumerate([1, 1, 2, 3, 4, 5, 6]))
        csv.writer(file).writerows([["WorkerId", "Answer.code"], *rows])
    (tmp_path / "sent.json").write_text(json.dumps(filled(made[1], 1)))
    count, said = counted(made, tmp_path)
    assert count == 36 and said.count("is a duplicate") == said.count("left out") == 2


def test_of_a_sittings_stages_the_best_counts_in_any_order(made, tmp_path):
    key, true = made[1], filled(made[1], 1)["scores"]
    stages = [
        json.dumps(filled(key, 1, scores=dict(list(true.items())[:2]))),
        code(key, 1, scores=dict(list(true.items())[1:])),
        code(key, 1, headphones=False, scores=dict.fromkeys(true, 1)),
        code(key, 1),
    ]
    paths = [tmp_path / str(i) for i in range(4)]
    for path, text in zip(paths, stages, strict=True):
        path.write_text(text)
    for order, keep in itertools.product((paths, paths[::-1]), ((), ("partial", "no-headphones"))):
        means, count, said = scored(made, *order, keep=keep)
        assert (means, count) == (TRUTH, 6) and "skipped" not in said


def test_a_useless_file_among_those_named_stops_nothing(cli, made, tmp_path):
    useless = {"a.json": b"", "b.csv": b"\r\n", "c.txt": b"Thanks!", "d.png": bytes(range(256))}
    useless["e.json"] = json.dumps(filled(made[1], 2))[:200].encode()
    for name, content in {**useless, "good": code(made[1], 1).encode()}.items():
        (tmp_path / name).write_bytes(content)
    count, said = counted(made, *tmp_path.iterdir())
    assert count == 6 and all(re.search(f"left out.*{name}", said) for name in useless)
    status, _, err = cli("listen", "score", made[0], tmp_path / "a.json")
    assert status == 1 and "a.json is empty" in err and "no rating counts" in err


def test_the_results_replace_no_ratings_in_a_folder(cli, made, tmp_path):
    (sent := tmp_path / "r.json").write_text(text := json.dumps(filled(made[1], 1)))
    status, _, err = cli("listen", "score", made[0], tmp_path, "--json", sent)
    assert status == 1 and "never overwritten" in err and sent.read_text() == text


@pytest.mark.parametrize(
    ("stored", "wanted"),
    [
        ("v2/listening/ratings.json", {"a": 4.25, "b": 2.0}),
        ("v3/listening/ratings.json", {"a": 4.0, "b": 2.0}),
        ("v4/listening/code.txt", {"a": 4.5, "b": 1.0}),
    ],
)
def test_a_stored_test_is_scored_as_it_was(stored, wanted):
    with pytest.warns(InputWarning):
        means = score_test((FIXTURES / stored).parent, [FIXTURES / stored]).means
    assert {system: mean.value for system, mean in means.items()} == wanted

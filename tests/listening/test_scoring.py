"""What raters and crowd platforms send back."""

import csv
import json
import re
import warnings
from email.message import EmailMessage

import pytest
from helpers import FIXTURES
from listening.examples import TRUTH, filled

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.listening.responses import SCALE
from wavegrad_tf.listening.scoring import score_test


def test_doubtful_sheets_are_named_and_left_out(cli, made, tmp_path):
    folder, key = made
    (sent := tmp_path / "sent").mkdir()
    ones = dict.fromkeys(key.sheets[0], 1)
    files = {f"good{n}": filled(key, n) for n in range(1, 7)}
    files |= {
        "twice": filled(key, 1, scores=ones),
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


def long_rows(key):
    return [
        (f"W{n}é", token, TRUTH[key.stimuli[token][0]])
        for n, sheet in enumerate(key.sheets)
        for token in sheet
    ]


def plain_table(key):
    return "rater,audio,score\n" + "".join(f"{r},{t}.wav,{s}\n" for r, t, s in long_rows(key))


def from_excel(key):
    rows = (
        f"{r};https://a.example/audio/{t}.wav?x=1;{str(s).replace('.', ',')};Yes;"
        for r, t, s in long_rows(key)
    )
    return "\r\n".join(
        ["sep=;", "My test;;;;", "Participant ID;Audio URL;Rating;Headphones?;", *rows, ";;;;"]
    )


def from_mechanical_turk(key):
    numbers = (1, 10, 2, 3, 4, 5)  # Its columns are sorted as text, and not alike.
    head = ["HITId", "WorkerId", "AssignmentStatus", *(f"Input.audio{n}" for n in sorted(numbers))]
    rows = [[*head, *(f"Answer.score{n}" for n in numbers)]]
    for n, sheet in enumerate(key.sheets):
        scores = dict(zip(sorted(numbers), (TRUTH[key.stimuli[t][0]] for t in sheet), strict=True))
        answers = ("Poor - Mostly unnatural" if scores[i] == 2 else scores[i] for i in numbers)
        rows.append(["H", f"W{n}", "Approved", *(f"audio/{t}.wav" for t in sheet), *answers])
    return "\n".join(",".join(f'"{cell}"' for cell in row) for row in rows)


def with_pasted_text(key):
    texts = (json.dumps(filled(key, n + 1, rater="")).replace('"', '""') for n in range(6))
    return "worker_id\tYour code\n" + "".join(f'W{n}\t"{text}"\n' for n, text in enumerate(texts))


@pytest.mark.filterwarnings("error::wavegrad_tf.InputWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("table", [plain_table, from_excel, from_mechanical_turk, with_pasted_text])
def test_a_crowd_table_reads_as_people_save_it(made, tmp_path, table, encoding):
    (tmp_path / "t.csv").write_bytes(table(made[1]).encode(encoding))
    results = score_test(made[0], [tmp_path / "t.csv"])
    assert {system: mean.value for system, mean in results.means.items()} == TRUTH
    assert len(results.ratings.score) == 36 and len(set(results.ratings.rater)) == 6


def counted(made, *paths):
    """How many ratings count, which must all be true, and what was said."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = score_test(made[0], paths)
    assert {system: mean.value for system, mean in results.means.items()} == TRUTH
    return len(results.ratings.score), "\n".join(str(own.message) for own in caught)


@pytest.mark.parametrize(
    ("row", "count", "message"),
    [
        ("W0é,typo.wav,1", 35, "line 2: 'typo.wav' is not the name"),
        ("W0é,{},45", 35, "line 2: 45.0 is not a score"),
        ("W0é,{},4,5", 35, "line 2 has more cells"),
        ("W0é,{},04-May", 35, "line 2: '04-May' is a date"),
        ("W0é,{},4.5.2026", 35, "is a date"),
        ("W0é,{},04 May 2026", 35, "is a date"),
        ("W0é,{},4-maggio", 35, "is a date"),
        ("W0é,{},4 or 5", 35, "'4 or 5' is not a score"),
        (",{},4", 35, "line 2 names no rater"),
        ('W0é,{},"robotic', 35, "line 2: 'robotic' is not a score"),
        ("W0é,0123456789abcdef.wav,1", 35, "line 2 is foreign"),
        ("{row}\nTotal,,3.33", 36, "line 3: '' is not the name"),
        ("{row}\nw0É,{},1", 36, "line 3 is a duplicate"),
        ("", 30, "rater W0é is partial, with 5 of 6"),
    ],
)
def test_a_bad_row_is_named_and_takes_nothing_with_it(made, tmp_path, row, count, message):
    header, first, *others = plain_table(made[1]).splitlines()
    row = row.format(first.split(",")[1], row=first)
    (tmp_path / "t.csv").write_text("\n".join([header, row, *others]))
    for source in (tmp_path / "t.csv", tmp_path):
        number, said = counted(made, source)
        assert number == count and message in said and said.count("left out") == 1


def test_a_half_done_sheet_leaves_its_raters_finished_one(made, tmp_path):
    key = made[1]
    apart = next(sheet for sheet in key.sheets if set(sheet).isdisjoint(key.sheets[0]))
    more = "".join(f"W0é,{token}.wav,1\n" for token in apart[:2])
    (tmp_path / "t.csv").write_text(plain_table(key) + more)
    number, said = counted(made, tmp_path)
    assert number == 36 and "partial, with 2 of 6" in said


def test_a_sheet_that_was_pasted_and_sent_counts_once_and_an_empty_paste_is_named(made, tmp_path):
    sheets = [json.dumps(filled(made[1], n)) for n in range(1, 7)]
    with (tmp_path / "t.csv").open("w") as file:
        rows = ([f"W{n}", f"Here you go: {text} Thanks!"] for n, text in enumerate(sheets))
        csv.writer(file).writerows([["worker", "code"], ["W9", ""], *rows])
    (tmp_path / "sent.json").write_text(sheets[0])
    number, said = counted(made, tmp_path)
    assert number == 36 and "is a duplicate" in said and "line 2 holds no ratings" in said


def test_texts_are_found_in_a_message(made, tmp_path):
    texts = [json.dumps(filled(made[1], n)) for n in range(1, 7)]
    texts[0] = "\n> ".join(texts[0][i : i + 17] for i in range(0, len(texts[0]), 17))
    texts[1] = re.sub(r'"([^"]*)"', r"“\1”", texts[1])
    parts = ["Hi {name}, user,", *texts[:3], texts[3][:90], "and again:", *texts[3:], "-- ", "Sam"]
    (tmp_path / "mail.txt").write_text("\n".join(parts))
    number, said = counted(made, tmp_path / "mail.txt")
    assert number == 36 and said.count("cut off") == 1


@pytest.mark.parametrize(
    "form",
    ["{}\nJo | Email | Web", "Thanks, Listener\n{}", "Hi, name\n{}", "Listener | Jo\n{}"],
)
def test_a_greeting_or_a_signature_is_no_header(made, tmp_path, form):
    for n in range(1, 7):
        (tmp_path / f"{n}.txt").write_text(form.format(json.dumps(filled(made[1], n))))
    assert counted(made, tmp_path) == (36, "")


def write_table(path, *rows):
    with path.open("w") as file:
        csv.writer(file).writerows(rows)


@pytest.mark.parametrize("column", ["Email Address", "Colour"])
def test_a_forms_texts_need_no_column_for_the_rater(made, tmp_path, column):
    rows = (["9:41", f"c{n}", json.dumps(filled(made[1], n))] for n in range(1, 7))
    write_table(tmp_path / "t.csv", ["Timestamp", column, "Paste it here"], *rows)
    assert counted(made, tmp_path) == (36, "")


def test_ratings_in_a_mail_or_attached_to_it(made, tmp_path):
    mail, texts = EmailMessage(), [json.dumps(filled(made[1], n)) for n in range(1, 7)]
    mail.set_content("\n".join(texts[1:]), cte="base64")
    mail.add_attachment(texts[0].encode(), "application", "json", filename="ratings.json")
    (tmp_path / "m.eml").write_bytes(bytes(mail))
    assert counted(made, tmp_path) == (36, "")


def test_what_a_row_says_holds_for_its_text_however_that_came(made, tmp_path):
    key, ones = made[1], dict.fromkeys(made[1].sheets[0], 1)
    rows = [[f"W{n}", "", "", json.dumps(filled(key, n))] for n in range(1, 7)]
    rejected, bare = (json.dumps(filled(key, 1, rater=own, scores=ones)) for own in "xy")
    rows += [["X", "Rejected", "", rejected], ["Y", "", "no", bare], ["Z", *rows[0][1:]]]
    write_table(tmp_path / "t.csv", ["worker", "status", "headphones", "code"], *rows)
    (tmp_path / "x.json").write_text(rejected)
    number, said = counted(made, tmp_path)
    assert number == 36 and "x.json is marked as rejected" in said
    assert "line 9 was rated with no headphones" in said and "line 10 is a duplicate" in said


def test_like_columns_a_single_answer_and_a_bad_cell_cost_nothing_more(made, tmp_path):
    header = ["rater", "url", "audio", "Overall rating", "score", "headphone model", "headphones"]
    rows = enumerate(long_rows(made[1]))
    rows = ([r, "-", t, 1, s, "", "yes" * (i % 6 == 0)] for i, (r, t, s) in rows)
    write_table(tmp_path / "t.csv", header, *rows)
    assert counted(made, tmp_path) == (36, "")
    (tmp_path / "t.csv").write_text(from_mechanical_turk(made[1]).replace('"4.5"', '"45"', 1))
    number, said = counted(made, tmp_path)
    assert number == 35 and said.count("left out") == 1


@pytest.mark.parametrize("as_json", [True, False])
def test_mechanical_turks_answers_by_option(made, tmp_path, as_json):
    key, rows = made[1], []
    for n, sheet in enumerate([*key.sheets, key.sheets[0]]):
        scores = [TRUTH[key.stimuli[token][0]] if n < 6 else 1 for token in sheet]
        answers = {"headphones": {"no": n == 6, "yes": n < 6}}
        answers |= {
            f"score{i}": {f"{s:g}": s == own for s in SCALE} for i, own in enumerate(scores)
        }
        row = {"WorkerId": f"W{n}", **{f"Input.audio{i}": f"{t}.wav" for i, t in enumerate(sheet)}}
        options = {
            f"Answer.{a}.{b}": str(on).lower() for a in answers for b, on in answers[a].items()
        }
        rows.append(row | ({"Answer.taskAnswers": json.dumps([answers])} if as_json else options))
    with (tmp_path / "batch.csv").open("w") as file:
        table = csv.DictWriter(file, [*rows[0], "Approve", "Reject"])
        table.writeheader(), table.writerows(rows)
    number, said = counted(made, tmp_path)
    assert number == 36 and "line 8 was rated with no headphones" in said


def test_webmushras_likert_table_is_read_and_its_other_scale_is_refused(made, tmp_path):
    rows = "".join(f'test,{r},30,page," {s} ",{t},900\n' for r, t, s in long_rows(made[1]))
    header = "session_test_id,email,age,trial_id,stimuli_rating,stimuli,rating_time\n"
    (path := tmp_path / "lss.csv").write_text(header + rows)
    assert counted(made, path) == (36, "")
    rows = "".join(f"test,{r},page,{t},{20 * s:g},900\n" for r, t, s in long_rows(made[1]))
    header = "session_test_id,session_uuid,trial_id,rating_stimulus,rating_score,rating_time\n"
    for text, message in (
        (header + rows, "0 to 100"),
        ("rater,audio,answer\na,b,c", "a `score` for"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            score_test(made[0], [path])


def test_the_results_replace_no_ratings_in_a_folder(cli, made, tmp_path):
    (sent := tmp_path / "r.json").write_text(text := json.dumps(filled(made[1], 1)))
    status, _, err = cli("listen", "score", made[0], tmp_path, "--json", sent)
    assert status == 1 and "never overwritten" in err and sent.read_text() == text


@pytest.mark.parametrize(
    ("release", "wanted"), [("v2", {"a": 4.25, "b": 2.0}), ("v3", {"a": 4.0, "b": 2.0})]
)
def test_a_stored_test_is_scored_as_it_was(release, wanted):
    folder = FIXTURES / release / "listening"
    with pytest.warns(InputWarning):
        means = score_test(folder, [folder / "ratings.json"]).means
    assert {system: mean.value for system, mean in means.items()} == wanted

"""The listening test: its folder, its page in Chromium, its readers and its statistics."""

import collections
import json
import re
import subprocess

import numpy as np
import pytest
import soundfile
from helpers import FIXTURES, served, voice
from hypothesis import given
from hypothesis import strategies as st

from wavegrad_tf import InputError, InputWarning
from wavegrad_tf.listening.key import Key
from wavegrad_tf.listening.making import make_test
from wavegrad_tf.listening.scoring import score_test
from wavegrad_tf.listening.sheets import deal
from wavegrad_tf.listening.statistics import Ratings, estimate
from wavegrad_tf.listening.stimuli import levelled

TRUTH = {"recordings": 4.5, "$our <b>model$": 3.5, "griffinlim": 2.0}


@pytest.fixture(scope="module")
def systems(tmp_path_factory):
    """They differ in rate, level, length, channels and format."""
    root, folders = tmp_path_factory.mktemp("systems"), {}
    for i, (name, rate, suffix) in enumerate(
        zip(TRUTH, (48_000, 16_000, 24_000), ("flac", "wav", "wav"), strict=True)
    ):
        (folder := root / str(i)).mkdir()
        folders[name] = folder
        for clip in range(6):
            audio = voice(0.45 + 0.02 * i, rate, seed=clip) * 0.1**i
            soundfile.write(
                folder / f"utterance{clip}.{suffix}",
                np.stack([audio] * (1 + i % 2), 1),
                rate,
                "PCM_24",
            )
    return folders


@pytest.fixture(scope="module")
def made(systems, tmp_path_factory):
    folder = tmp_path_factory.mktemp("listening") / "test"
    return folder, make_test(systems, folder, ratings=2, seed=0)


def filled(key, number, **changes):
    scores = {token: TRUTH[key.stimuli[token][0]] for token in key.sheets[number - 1]}
    head = {"format": "wavegrad-tf ratings", "version": 1, "test": key.test, "sheet": number}
    return {**head, "rater": f"r{number}", "headphones": True, "scores": scores, **changes}


@given(st.integers(1, 7), st.integers(1, 30), st.integers(1, 60), st.integers(1, 3))
def test_sheets_are_balanced_and_hold_each_stimulus_as_often_as_asked(
    systems, clips, longest, ratings
):
    sheets = deal(systems, clips, longest, ratings, np.random.default_rng(0))
    counts = collections.Counter(pair for sheet in sheets for pair in sheet)
    assert len(counts) == systems * clips and set(counts.values()) == {ratings}
    for sheet in sheets:
        assert len(set(sheet)) == len(sheet) <= longest
        assert np.ptp(np.bincount([system for system, _ in sheet], minlength=systems)) <= 1
        assert len({clip for _, clip in sheet}) == min(len(sheet), clips)


def test_a_place_on_a_sheet_says_nothing_of_the_system():
    sheets = np.array(deal(3, 600, 6, 1, np.random.default_rng(0)))[..., 0]
    assert np.abs(sheets.mean(axis=0) - 1).max() < 0.15
    assert np.mean(sheets[:, 0] == sheets[:, 3]) < 0.3


def test_nothing_in_public_gives_a_system_away(made):
    folder, key = made
    paths = [path for path in (folder / "public").rglob("*") if path.is_file()]
    everything = b"".join(path.name.encode() + path.read_bytes() for path in paths)
    assert not any(word.encode() in everything for word in (*TRUTH, "utterance"))
    audio = [folder / "public" / "audio" / f"{token}.wav" for token in key.stimuli]
    assert len({(p.stat().st_size, p.stat().st_mtime, p.read_bytes()[:44]) for p in audio}) == 1
    assert soundfile.info(audio[0]).samplerate == 16_000 and len(key.sheets) == 6


def test_ffmpeg_finds_one_loudness(made, ffmpeg):
    folder, key = made
    for token in key.sheets[0]:
        command = [ffmpeg, "-i", folder / "public" / "audio" / f"{token}.wav", "-af", "ebur128"]
        log = subprocess.run([*command, "-f", "null", "-"], capture_output=True, text=True).stderr
        assert float(re.findall(r"I:\s+(\S+) LUFS", log)[-1]) == pytest.approx(-23, abs=1)


def test_where_one_version_would_clip_all_are_turned_down(tmp_path):
    audio = voice(0.5)
    soundfile.write(tmp_path / "a.wav", audio, 8000)
    soundfile.write(tmp_path / "b.wav", np.r_[0.01 * audio, 0.9], 8000)
    plain, peaky = levelled([tmp_path / "a.wav", tmp_path / "b.wav"], 8000)
    assert peaky.max() == pytest.approx(0.98) and plain.std() < 0.5 * 10 ** (-23 / 20)


def test_make_names_what_is_wrong_and_never_replaces_a_key(cli, systems, made, tmp_path):
    first, second, _ = systems.values()
    (few := tmp_path / "few").mkdir()
    soundfile.write(few / "utterance0.wav", voice(0.2), 8000)
    status, out, err = cli("listen", "make", f"a={first}", f"b={few}", "-o", tmp_path / "t")
    assert status == 0 and "b lacks utterance1" in err and "2 systems, 1 clips" in out
    soundfile.write(few / "utterance0.wav", np.zeros(900), 8000)
    for words, message in [
        ([f"a={first}", "-o", made[0]], "exists"),
        ([f"a={first}", f"a={second}", "-o", tmp_path / "u"], "a name of its own"),
        ([f"a={few}", "-o", tmp_path / "u"], "silent"),
    ]:
        status, _, err = cli("listen", "make", *words)
        assert status and message in err and not (tmp_path / "u").exists()
    assert Key.load(made[0]) == made[1]


def hear(page, press):
    assert page.is_disabled("input[value='3']") and page.is_disabled("#next")
    press()
    page.wait_for_selector("#scale:not([disabled])")


def test_a_rater_with_a_keyboard_and_a_folder_loses_nothing_on_a_reload(phone, made, tmp_path):
    folder, key = made
    phone.goto((folder / "public" / "index.html").as_uri())
    phone.fill("#sheet", "2")
    phone.check("input[value=yes]")
    phone.keyboard.press("Enter")
    for place in range(6):
        assert phone.inner_text("#place") == f"Clip {place + 1} of 6"
        phone.keyboard.press("4")  # Too early.
        hear(phone, lambda: phone.keyboard.press("Space"))
        assert phone.is_disabled("#next")
        for name in (str(1 + place % 4), "ArrowUp"):
            phone.keyboard.press(name)
        if place == 2:
            phone.reload()
        phone.keyboard.press("Enter")
    phone.reload()
    with phone.expect_download() as download:
        phone.keyboard.press("Enter")
    download.value.save_as(tmp_path / "sent.json")
    scores = json.loads((tmp_path / "sent.json").read_text())["scores"]
    assert scores == dict(zip(key.sheets[1], [1.5, 2.5, 3.5, 4.5, 1.5, 2.5], strict=True))
    with pytest.warns(InputWarning, match="too few raters"):
        assert len(score_test(folder, [tmp_path / "sent.json"]).ratings.score) == 6


def test_a_rater_with_a_phone_and_a_link(phone, made):
    with served(made[0] / "public") as address:
        phone.goto(f"{address}index.html?sheet=3")
        phone.tap("input[value=no]")
        phone.tap("text=Begin")
        for _ in range(6):
            hear(phone, lambda: phone.tap("#play"))
            assert phone.evaluate("document.documentElement.scrollWidth") <= 375
            phone.tap("text=Good")
            phone.tap("#next")
        sent = json.loads(phone.input_value("#text"))
    assert (sent["sheet"], sent["headphones"], set(sent["scores"].values())) == (3, False, {4})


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


def test_a_table_says_where_it_is_wrong(made, tmp_path):
    path, text = tmp_path / "t.csv", plain_table(made[1])
    for wrong, message in [
        (text.replace(",4.5\n", ",4,5\n"), "more cells"),
        (text.replace(",4.5\n", ",45\n"), r"line \d+: 45.0 is not a score"),
        (text.replace("score", "answer"), "a `score` for each `audio`"),
    ]:
        path.write_text(wrong)
        with pytest.raises(InputError, match=message):
            score_test(made[0], [path])
    path.write_text(text + text.splitlines()[1])
    with pytest.warns(InputWarning, match="line 38 is a duplicate"):
        assert len(score_test(made[0], [path]).ratings.score) == 36


def test_a_stored_test_is_scored_as_it_was():
    folder = FIXTURES / "v2" / "listening"
    with pytest.warns(InputWarning, match="too few"):
        means = score_test(folder, [folder / "ratings.json"]).means
    assert {system: mean.value for system, mean in means.items()} == {"a": 4.25, "b": 2.0}


@pytest.mark.parametrize(
    ("clips", "longest", "repeats"), [(100, 6, 1), (24, 6, 1), (12, 36, 8), (40, 30, 3)]
)
def test_the_intervals_cover_the_truth_95_times_in_100(clips, longest, repeats):
    """Raters and clips each have a level of their own, and a liking for each system."""
    rng, means, covered, naive = np.random.default_rng(clips), np.array([3.4, 3.0, 2.7]), [], []
    for _ in range(600):
        sheets = deal(3, clips, longest, repeats, rng)
        rater = np.repeat(np.arange(len(sheets)), list(map(len, sheets)))
        system, clip = np.concatenate(sheets).T
        score = means[system] + rng.normal(0, 0.5, len(rater))
        for own, deviation in ((rater, 0.45), (clip, 0.3)):
            score += rng.normal(0, deviation, own.max() + 1)[own]
            score += rng.normal(0, 0.2, (own.max() + 1, 3))[own, system]
        ratings = Ratings(system, rater, clip, np.clip(np.round(2 * score) / 2, 1, 5))
        (mean, width), (lead, lead_width) = estimate(ratings, 1), estimate(ratings, 1, 2)
        covered.append([abs(mean - 3.0) < width, abs(lead - 0.3) < lead_width])
        own = ratings.score[system == 1]
        naive.append(abs(mean - 3.0) < 1.96 * own.std(ddof=1) / len(own) ** 0.5)
    assert np.mean(covered, axis=0) == pytest.approx([0.95, 0.95], abs=0.025)
    assert repeats == 1 or np.mean(naive) < 0.85

"""Each metric on signals with a known answer, the search, and the report."""

import json
import math
import os
import re
import shutil
import subprocess

import librosa
import numpy as np
import pytest
import soundfile
import soxr
from helpers import EXAMPLE, FOREIGN, HARMONIC, TINY, lively, missing, voice

from wavegrad_tf import NoiseSchedule, Vocoder
from wavegrad_tf.core.files import recordings
from wavegrad_tf.core.mel.analysis import analyse
from wavegrad_tf.core.mel.conventions import CONVENTIONS
from wavegrad_tf.evaluation import metrics, spectra, tuning
from wavegrad_tf.evaluation.baseline import plain_griffin_lim
from wavegrad_tf.evaluation.scoring import mean_and_interval
from wavegrad_tf.evaluation.tuning import search

RATE = 24_000
NOISE = np.random.default_rng(0).normal(0, 0.1, RATE)


def test_a_gain_is_its_log_squared_in_ls_mse_and_nothing_in_mcd():
    assert metrics.ls_mse(NOISE, NOISE, RATE) == 0
    assert metrics.ls_mse(NOISE, NOISE / 2, RATE) == pytest.approx(math.log(2) ** 2, rel=1e-4)
    assert metrics.mcd(NOISE, NOISE / 2, RATE) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("order", "decibels"), [(3, 6 / math.sqrt(2)), (20, 0)])
def test_mcd_is_the_rms_of_a_ripple_within_13_coefficients(order, decibels):
    low, high = librosa.hz_to_mel([20, 12_000])
    band = (librosa.hz_to_mel(np.fft.rfftfreq(RATE, 1 / RATE)) - low) / (high - low) * 129 - 1
    gain = 10 ** (6 / 20 * np.cos(np.pi * order * (band + 0.5) / 128))
    rippled = np.fft.irfft(np.fft.rfft(NOISE) * gain)
    assert metrics.mcd(NOISE, rippled, RATE) == pytest.approx(decibels, abs=0.3)


def test_ffe_counts_gross_pitch_errors_and_voicing_errors():
    def tone(hz):
        return sum(np.sin(2 * np.pi * k * hz * np.arange(2 * RATE) / RATE) / k for k in range(1, 6))

    half_silent = np.where(np.arange(2 * RATE) < RATE, tone(150), 0)
    assert metrics.ffe(tone(150), tone(165), RATE) < 2
    assert metrics.ffe(tone(150), tone(200), RATE) > 98
    assert metrics.ffe(tone(150), half_silent, RATE) == pytest.approx(50, abs=3)


def test_pesq_and_stoi_span_their_scales():
    speech = recordings.read(EXAMPLE, RATE)
    noisy = speech + np.resize(NOISE, len(speech)) * 3
    assert metrics.pesq(speech, speech, RATE) == pytest.approx(4.64, abs=0.01)
    assert metrics.stoi(speech, speech, RATE) == pytest.approx(1)
    assert metrics.pesq(speech, noisy, RATE) < 1.2 and metrics.stoi(speech, noisy, RATE) < 0.7
    for metric in (metrics.pesq, metrics.stoi):
        assert math.isnan(metric(0 * speech, speech, RATE))
        assert math.isnan(metric(speech[:999], speech[:999], RATE))


def test_what_pesq_misses_is_measured_in_decibels():
    speech = recordings.read(EXAMPLE, RATE)
    rng, time = np.random.default_rng(0), np.arange(len(speech)) / RATE
    speech = speech + rng.normal(0, 3e-4, len(speech))
    whistling = speech + 2e-3 * np.sin(2 * np.pi * 11_500 * time)
    assert metrics.pesq(speech, whistling, RATE) > 4.5
    # The tone's power over the noise's in 1.5 bins of 12.5 Hz, whose median is ln 2 of its mean.
    wanted = 10 * np.log10(2e-3**2 / 2 / (3e-4**2 * 18.75 / 12_000 * np.log(2)))
    assert spectra.whistle(speech, whistling, RATE) == pytest.approx(wanted, abs=2)
    assert spectra.whistle(whistling, whistling / 2, RATE) < 0.1

    hz, noise = np.fft.rfftfreq(RATE, 1 / RATE), np.fft.rfft(NOISE)
    thumping, dull = (np.fft.irfft(noise * np.where(own, 10, 1)) for own in (hz < 75, hz < 8000))
    assert spectra.rumble(NOISE, thumping, RATE) == pytest.approx(20, abs=1)
    assert spectra.spectrum(NOISE, dull / 10, RATE) == pytest.approx(20, abs=0.5)
    assert (
        spectra.rumble(NOISE, dull / 10, RATE) < 0.1 and spectra.spectrum(NOISE, NOISE, RATE) == 0
    )


def combed(audio, rate, decibels, lowest_hz):
    hz = np.fft.rfftfreq(len(audio), 1 / rate)
    gain_db = decibels * np.cos(2 * np.pi * hz / 700) * (hz > lowest_hz)
    return np.fft.irfft(np.fft.rfft(audio) * 10 ** (gain_db / 20), len(audio))


@pytest.mark.parametrize(("rate", "decibels", "lowest_hz"), [(44_100, 10, 16e3), (RATE, 2.5, 4500)])
def test_a_fixed_comb_is_seen_in_noise_that_is_otherwise_alike(rate, decibels, lowest_hz):
    recorded, made = np.random.default_rng(0).normal(0, 0.1, (2, 10 * rate))
    score = spectra.spectrum(recorded, combed(made, rate, decibels, lowest_hz), rate)
    assert score == pytest.approx(decibels, rel=0.2)
    assert spectra.spectrum(recorded, made, rate) < 1


def test_a_comb_is_seen_in_speech_and_a_swing_of_its_pitch_is_not():
    speech = recordings.read(EXAMPLE, 22_050)
    fine, places = soxr.resample(speech, 1, 16), np.arange(len(speech))
    places = places + 35 * np.sin(2 * np.pi * 3 * places / 22_050)  # By 3%.
    wandering = np.interp(16 * places, np.arange(len(fine)), fine)
    assert spectra.spectrum(speech, wandering, 22_050) < 1.25
    assert spectra.spectrum(speech, combed(wandering, 22_050, 2.5, 4500), 22_050) > 2


def test_a_comb_is_seen_in_a_voice_and_harmonics_that_wander_are_not():
    time = np.arange(3 * RATE) / RATE

    def sung(error, seed):
        pitch = 200 * (1 + 0.1 * np.sin(4 * time)) * (1 + error * np.sin(19 * time))
        phase = 2 * np.pi * np.cumsum(pitch) / RATE
        breath = np.random.default_rng(seed).normal(0, 1e-3, len(time))
        return breath + 0.1 * sum(np.sin(k * phase) / k for k in range(1, 53))

    recorded, made = sung(0, 0), sung(0.01, 1)
    assert spectra.spectrum(recorded, made, RATE) < 1.25
    assert spectra.spectrum(recorded, combed(made, RATE, 2.5, 4500), RATE) > 2


@pytest.mark.usefixtures("untraced")
def test_evaluate_goes_through_another_mel(cli, corpus, tmp_path):
    lively(HARMONIC).save(tmp_path / "m.keras")
    (tmp_path / "mel.json").write_text(json.dumps(vars(FOREIGN)))
    flags = ["--model", tmp_path / "m.keras", "--mel", tmp_path / "mel.json"]
    status, out, _ = cli("evaluate", corpus / "clip0.wav", *flags, "--report", tmp_path / "r")
    assert status == 0 and all(word in out for word in ("whistle", "rumble", "spectrum"))
    assert soundfile.info(tmp_path / "r/media/0001-model.wav").samplerate == 7000


def test_the_interval_is_students():
    summary = mean_and_interval([1, 2, 3, math.nan])
    assert summary == pytest.approx(
        {"mean": 2, "ci95": 4.3027 / math.sqrt(3), "clips": 3}, abs=1e-3
    )


@pytest.mark.parametrize("name", ["wavegrad", "hifigan", "lmnt"])
def test_the_baseline_keeps_level_and_timing(name):
    config = CONVENTIONS[name]
    time = np.arange(12_000)
    audio = 0.3 * np.sin(0.1 * time) * np.exp(-(((time - 6000) / 700) ** 2))
    made = plain_griffin_lim(analyse(audio, config.sample_rate, config, cover=True)[0], config)
    assert np.linalg.norm(made) == pytest.approx(np.linalg.norm(audio), rel=0.1)
    assert np.average(time, weights=made[:12_000] ** 2) == pytest.approx(6000, abs=60)


def test_the_search_finds_a_known_minimum_in_few_tries():
    wanted, tried = np.array([3e-6, 7e-5, 1e-4, 9e-3, 2e-2, 5e-1]), []

    def error(schedule):
        tried.append(schedule)
        return np.abs(np.log(schedule.betas / wanted)).sum()

    best, least = search(error, 6)
    assert best.betas == tuple(wanted) and least == 0 and len(set(tried)) == len(tried) < 120
    assert search(lambda schedule: sum(schedule.betas), 3)[0].betas == (1e-6, 3.16228e-4, 0.1)


def test_tune_writes_a_schedule_or_a_model_that_has_it(cli, corpus, model_file, tmp_path):
    for name in ("s.json", "tuned.keras"):
        flags = ["--model", model_file, "--iterations", 2, "--clips", 1, "-o", tmp_path / name]
        assert cli("tune", corpus, *flags)[0] == 0
    schedule = NoiseSchedule.load(tmp_path / "s.json")
    assert len(schedule) == 2 and Vocoder.load(tmp_path / "tuned.keras").schedule() == schedule


def test_tune_keeps_the_default_where_nothing_on_the_grid_is_better(
    cli, corpus, model_file, tmp_path, monkeypatch
):
    monkeypatch.setattr(tuning, "search", lambda *_: (NoiseSchedule([0.1, 0.2]), math.inf))
    flags = ["--model", model_file, "--iterations", 2, "--clips", 1, "-o", tmp_path / "s.json"]
    assert cli("tune", corpus, *flags)[0] == 0
    assert NoiseSchedule.load(tmp_path / "s.json") == TINY.schedule(2)


def test_another_vocoders_files_are_matched_by_name(cli, tmp_path):
    for name in ("a/x.wav", "b/x.wav", "b/lost.wav", "b/cut.wav"):
        for side, gain in (("data", 1), ("made", 0.5 if name == "a/x.wav" else 1)):
            (tmp_path / side / name).parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(tmp_path / side / name, gain * NOISE[:9000], RATE, "FLOAT")
    (tmp_path / "made/b/lost.wav").unlink()
    soundfile.write(tmp_path / "made/b/cut.wav", NOISE[:6000], RATE)
    status, out, err = cli(
        "evaluate",
        tmp_path / "data",
        "--generated",
        tmp_path / "made",
        "--json",
        tmp_path / "s.json",
    )
    assert status == 1 and "no file named lost" in err and "griffin-lim" in out
    assert re.search(r"error: .*cut.wav lasts 0.25 s, and .*cut.wav 0.38 s", err)
    assert max(map(len, out.splitlines())) <= 80 and "±" in out and "…" not in out
    assert all(words in out for words in ("PESQ ↑", "MCD dB ↓", "↑ higher is better, ↓ lower"))
    scores = json.loads((tmp_path / "s.json").read_text())
    errors = {clip["file"]: clip["generated"]["ls_mse"] for clip in scores["clips"]}
    assert errors == pytest.approx({"a/x.wav": math.log(2) ** 2, "b/x.wav": 0}, abs=1e-4)
    assert scores["means"]["generated"]["rtf"]["mean"] is None


@pytest.mark.usefixtures("untraced")
def test_the_report_loads_in_a_browser_and_names_stay_text(cli, model_file, tmp_path):
    name = "<img src=x onerror=document.title=1> [bold]&amp; #$\\x$.wav"
    (tmp_path / "data").mkdir()
    soundfile.write(tmp_path / "data" / name, voice(0.5), 8000)
    status, out, _ = cli(
        "evaluate", tmp_path / "data", "--model", model_file, "--report", tmp_path / "r"
    )
    page = (tmp_path / "r" / "index.html").read_text()
    assert status == 0 and "<img src=x" not in page
    assert max(map(len, out.partition("report: ")[0].splitlines())) <= 80
    rows = out.split("\n\n")[0].splitlines()[2:]
    folded = rows[0].rsplit(None, 5)[0] + "".join(rows[1:])
    assert folded.replace(" ", "") == name.replace(" ", "")

    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if not browser:
        missing("Chromium")
    probe = """<script>onload = () => document.body.textContent = JSON.stringify([
        document.querySelector("h2").childElementCount,
        [...document.images].map(image => image.naturalWidth > 0),
        [...document.querySelectorAll("audio")].map(audio => audio.duration)])</script>"""
    (tmp_path / "r" / "probe.html").write_text(page + probe)
    flags = """--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom
        --disable-background-networking --disable-component-update""".split()
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    url = (tmp_path / "r" / "probe.html").as_uri()
    dom = subprocess.run([browser, *flags, url], capture_output=True, text=True, timeout=120).stdout
    assert "[0,[true,true,true,true,true],[0.5,0.5,0.5]]" in dom

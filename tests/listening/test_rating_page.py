"""The rating page, in Chromium."""

import functools
import http.server
import json
import shutil
import threading

import numpy as np
import pytest
from helpers import served
from listening.examples import code

from wavegrad_tf import InputWarning
from wavegrad_tf.listening.scoring import score_test


def hear(page, press):
    assert page.is_disabled("input[value='3']") and page.is_disabled("#next")
    page.evaluate("audio.defaultPlaybackRate = audio.playbackRate = 4")
    press()
    page.wait_for_function("!document.getElementById('scale').disabled")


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
        sent, text = saved(phone, "#save"), phone.input_value("#code")
    assert (sent["sheet"], sent["headphones"], set(sent["scores"].values())) == (3, False, {4})
    assert text == code(made[1], 3, **sent) and text.isalnum()


@pytest.fixture(scope="module")
def link(made):
    with served(made[0] / "public") as address:
        yield f"{address}index.html?sheet="


def begin(page, address, headphones="yes", person=None):
    page.goto(address)
    page.check(f"input[name=headphones][value={headphones}]")
    if person:
        page.click("text=Begin")
        assert page.is_visible("#who")  # It does not go on without the answer.
        page.check(f"input[value={person}]")
    page.click("text=Begin")


def rate(page, score, clips=1):
    for _ in range(clips):
        hear(page, lambda: page.click("#play"))
        page.check(f"input[name=score][value='{score}']")
        page.click("#next")


def skip(page):
    page.wait_for_selector("#problem:has-text('Press Play')")
    page.click("#play")
    page.click("#skip")


def saved(page, button="#save-part"):
    with page.expect_download() as download:
        page.click(button)
    return json.loads(download.value.path().read_text())


@pytest.mark.parametrize("is_told", [True, False])
def test_a_stale_tab_catches_up(phone, link, is_told):
    begin(phone, f"{link}1")
    stale = phone.context.new_page()
    begin(stale, f"{link}1", person="same")
    hear(stale, lambda: stale.click("#play"))
    stale.check("input[name=score][value='1']")
    if not is_told:  # As a tab that was asleep.
        stale.evaluate("window.onstorage = null")
    phone.bring_to_front()  # A tab behind another is drawn once a second.
    phone.reload()
    phone.check("input[name=score][value='4']")
    phone.click("#next")
    rate(phone, 4, 2)
    stale.bring_to_front()
    if not is_told:
        stale.click("#next")
    stale.wait_for_selector("#place:has-text('Clip 4')")
    assert list(saved(stale)["scores"].values()) == [4, 4, 4]


def test_a_second_person_is_asked_and_inherits_nothing(phone, link):
    begin(phone, f"{link}1")
    rate(phone, 5)
    first = saved(phone)
    begin(phone, f"{link}1", person="new")
    rate(phone, 2)
    second = saved(phone)
    assert second["rater"] != first["rater"] and list(second["scores"].values()) == [2]
    phone.goto(f"{link}2")
    phone.click("summary")
    assert saved(phone, "#stored button >> nth=0") == first

    begin(phone, f"{link}1", person="same")  # The first comes back.
    assert "which of them" in phone.inner_text("#problem")
    phone.select_option("#which", index=1)
    phone.click("text=Begin")
    assert saved(phone) == first


@pytest.mark.parametrize(
    ("fault", "message"),
    [("missing", "did not load"), ("hangs", "not arrive"), ("cut", "cut short")],
)
def test_a_broken_clip_gets_a_message_a_retry_and_a_skip(
    phone, link, made, tmp_path, fault, message
):
    folder, key = made
    name = f"audio/{key.sheets[0][0]}.wav"
    short = {"body": (folder / "public" / name).read_bytes()[:4000], "content_type": "audio/wav"}
    answer = {"missing": {"status": 404}, "cut": short}.get(fault)
    phone.route(f"**/{name}*", lambda route: answer and route.fulfill(**answer))
    phone.clock.install()
    begin(phone, f"{link}1")
    for _ in range(2):
        if phone.is_hidden("#skip"):
            phone.evaluate("document.getElementById('problem').textContent = ''")
            phone.click("#play")
            phone.clock.fast_forward(9000 * (fault == "hangs"))
            phone.wait_for_selector(f"#problem:has-text('{message}')")
    assert phone.is_disabled("input[value='3']")
    phone.click("#skip")
    rate(phone, 3, 5)
    (tmp_path / "r.txt").write_text(phone.input_value("#code"))
    with pytest.warns(InputWarning) as caught:
        assert len(score_test(folder, [tmp_path / "r.txt"]).ratings.score) == 5
    assert f"skipped {name}" in str(caught[0].message)


def test_a_seek_to_the_end_is_not_hearing_it(phone, made):
    begin(phone, (made[0] / "public" / "index.html").as_uri() + "?sheet=1")
    phone.evaluate(
        """() => new Promise((done) => {
            audio.addEventListener("ended", () => setTimeout(done));
            audio.onplaying = () => (audio.currentTime = audio.duration);
            clip.play();
        })"""
    )
    assert phone.is_disabled("input[value='3']")


def test_the_answer_about_headphones_can_be_corrected_or_the_sheet_begun_again(phone, link):
    begin(phone, f"{link}1", headphones="no")
    rate(phone, 2)
    begin(phone, f"{link}1", headphones="yes", person="same")
    assert "may not count" in phone.inner_text("#bare") and saved(phone)["headphones"] is False
    phone.click("#correct")
    corrected = saved(phone)
    assert phone.is_hidden("#bare") and corrected["headphones"] and len(corrected["scores"]) == 1
    begin(phone, f"{link}1", headphones="no", person="same")
    phone.click("#restart")
    assert saved(phone) == {**corrected, "scores": {}} and "Clip 1" in phone.inner_text("#place")


@pytest.mark.parametrize("way", ["back", "reload", "cache"])
def test_nothing_is_answered_for_the_next_person(phone, link, way):
    for sheet, score in ((1, 5), (2, 1)):
        begin(phone, f"{link}{sheet}", person="new" if sheet > 1 else None)
        rate(phone, score)
    second = saved(phone)
    phone.go_back()
    if way != "back":
        phone.check("input[value=same]")
        phone.select_option("#which", index=2)
        event = "dispatchEvent(new PageTransitionEvent('pageshow', {persisted: true}))"
        phone.reload() if way == "reload" else phone.evaluate(event)
    assert phone.locator("#welcome input:checked").count() == 0 and not phone.input_value("#which")
    phone.fill("#sheet", "3")
    phone.check("input[value=yes]")
    phone.click("text=Begin")
    assert phone.is_visible("#who")
    phone.check("input[value=new]")
    phone.click("text=Begin")
    assert saved(phone)["rater"] != second["rater"] and saved(phone)["sheet"] == 3


def test_a_slow_clip_shows_that_it_is_loading_and_then_plays(phone, made):
    """It takes 20 s by the page's clock, and never pauses for long."""
    folder, key = made
    name, more = f"audio/{key.sheets[0][0]}.wav", threading.Semaphore(0)
    content = (folder / "public" / name).read_bytes()

    class Slow(http.server.SimpleHTTPRequestHandler):
        def copyfile(self, source, target):
            if self.path != f"/{name}":
                return super().copyfile(source, target)
            for part in np.array_split(np.frombuffer(content, np.uint8), 4):
                more.acquire(timeout=30)
                target.write(part.tobytes())

    handler = functools.partial(Slow, directory=folder / "public")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        phone.clock.install(time=0)
        phone.clock.pause_at(1000)
        begin(phone, f"http://127.0.0.1:{server.server_port}/index.html?sheet=1")
        phone.click("#play")
        for shown in ("Loading", "25%", "50%", "75%"):
            phone.wait_for_selector(f"#loading:has-text('{shown}')")
            phone.clock.fast_forward(5000)
            assert phone.is_hidden("#problem") and phone.evaluate("audio.paused")
            more.release()
        phone.wait_for_selector("#scale:not([disabled])")
        server.shutdown()
    assert phone.is_hidden("#loading") and phone.is_hidden("#problem")


def test_clips_that_were_skipped_while_the_host_was_down_are_offered_again(phone, link, made):
    key = made[1]
    phone.route("**/audio/*", lambda route: route.abort())
    begin(phone, f"{link}1")
    for _ in range(6):
        skip(phone)
    assert "skipped 6 clips" in phone.inner_text("#skipped")
    phone.click("#retry")
    skip(phone)
    phone.unroute("**/audio/*")
    phone.reload()
    rate(phone, 4)
    assert len(saved(phone)["skipped"]) == 5  # So a file that is saved now is not partial.
    rate(phone, 4, 4)
    begin(phone, f"{link}1", person="same")
    phone.click("#retry")
    rate(phone, 4)
    sent = saved(phone, "#save")
    assert sent["scores"] == dict.fromkeys(key.sheets[0], 4) and not sent["skipped"]
    assert phone.is_hidden("#skipped")


def test_an_edited_address_gives_its_sheet(phone, link):
    begin(phone, f"{link}3")
    phone.goto(phone.url.replace("sheet=3", "sheet=5", 1))
    assert phone.is_visible("#welcome") and phone.input_value("#sheet") == "5"
    begin(phone, phone.url, person="same")
    assert saved(phone)["sheet"] == 5


def test_cleared_site_data_is_told_and_costs_nothing_while_the_page_is_open(phone, link):
    begin(phone, f"{link}1")
    rate(phone, 5)
    hear(phone, lambda: phone.click("#play"))
    phone.check("input[name=score][value='2']")
    phone.evaluate("localStorage.clear()")
    phone.click("#next")
    assert "data was cleared" in phone.inner_text("#note")
    phone.evaluate("localStorage.clear()")
    assert list(saved(phone)["scores"].values()) == [5, 2]
    phone.evaluate("localStorage.clear()")
    phone.reload()
    assert "lost your ratings" in phone.inner_text("#problem") and phone.is_visible("#welcome")


def test_a_browser_that_stores_nothing_still_rates(phone, link):
    phone.add_init_script("Object.defineProperty(window, 'localStorage', {get() { throw 0; }})")
    begin(phone, f"{link}1")
    rate(phone, 3)
    assert "do not reload" in phone.inner_text("#note") and len(saved(phone)["scores"]) == 1


@pytest.mark.parametrize("lost", ["*.js", "sheets.js", "record.js", "clip.js", "rating.js"])
def test_a_page_without_its_folder_says_so(phone, made, tmp_path, lost):
    ignored = shutil.ignore_patterns("audio", lost)
    phone.goto(
        (
            shutil.copytree(made[0] / "public", tmp_path / "p", ignore=ignored) / "index.html"
        ).as_uri()
    )
    assert "unpack all" in phone.inner_text("#missing") and phone.is_visible("#missing")
    assert phone.is_hidden("text=Begin")

"""The rating page, in Chromium."""

import json

import pytest
from helpers import served

from wavegrad_tf import InputWarning
from wavegrad_tf.listening.scoring import score_test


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


@pytest.fixture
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
    phone.reload()
    phone.check("input[name=score][value='4']")
    phone.click("#next")
    rate(phone, 4, 2)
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
    (tmp_path / "r.json").write_text(phone.input_value("#text"))
    with pytest.warns(InputWarning) as caught:
        assert len(score_test(folder, [tmp_path / "r.json"]).ratings.score) == 5
    assert f"skipped {name}" in str(caught[0].message)


def test_a_seek_to_the_end_is_not_hearing_it(phone, made):
    begin(phone, (made[0] / "public" / "index.html").as_uri() + "?sheet=1")
    phone.evaluate(
        """() => new Promise((done) => {
            audio.addEventListener("ended", () => setTimeout(done));
            audio.onplaying = () => (audio.currentTime = audio.duration);
            play();
        })"""
    )
    assert phone.is_disabled("input[value='3']")


@pytest.mark.parametrize("way", ["back", "button"])
def test_the_answer_about_headphones_can_be_corrected(phone, link, way):
    begin(phone, f"{link}1", headphones="no")
    assert "may not count" in phone.inner_text("#bare")
    phone.go_back() if way == "back" else phone.click("#correct")
    phone.check("input[value=yes]")
    phone.click("text=Begin")
    assert "now “Yes”" in phone.inner_text("#note") and phone.is_hidden("#bare")
    assert saved(phone)["headphones"] is True

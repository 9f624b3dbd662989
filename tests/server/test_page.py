"""The search page, in real browsers."""

import os
import re
import shutil
import signal
import subprocess

import pytest
from marionette_driver.keys import Keys
from marionette_driver.marionette import Marionette
from playwright.sync_api import expect, sync_playwright

from searchnode import IndexWriter
from tests.support.processes import eventually, halt, serving, started

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
NARROWEST_FIREFOX = 500
HOSTILE = "<img src=x onerror=alert(1)>"
STORY = "A temporary directory is where figs ripen. " * 5

pytestmark = pytest.mark.slow
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    directory = tmp_path_factory.mktemp("page")
    fields = {"keywords": ["kind", "shelf"], "numbers": ["size"], "dates": ["day"]}
    with IndexWriter(directory, **fields) as writer:
        for size in range(25):
            values = {"kind": "ripe" if size % 5 else "green", "shelf": f"s{size % 12}"}
            values |= {"size": size, "day": f"2024-01-{size + 1:02}"}
            writer.add({"id": size, "title": f"Fig {size}", "text": "a sweet fig"} | values)
        writer.add({"id": "a/b", "Title": "Story", "text": STORY, "by": {"name": "Lee"}})
        hostile = {
            "title": HOSTILE,
            "text": f"jam {HOSTILE} {'x' * 150}",
            "kind": f'{HOSTILE} OR "',
        }
        writer.add({"id": HOSTILE} | hostile)
    return directory


@pytest.fixture(scope="module")
def url(directory):
    with serving(directory) as server:
        yield server.url


@pytest.fixture(scope="module")
def env():
    """A browser never starts with the library that scripts/sanitize preloads."""
    return {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}


@pytest.fixture(scope="module")
def browser(env):
    if not CHROMIUM:
        pytest.skip("No Chromium; .ci/run installs it.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, env=env)


@pytest.fixture
def firefox(env, tmp_path):
    """Playwright drives only its own build. Port 0 has Firefox choose one, and write it down."""
    if not FIREFOX:
        pytest.skip("No Firefox; .ci/run installs it.")
    (tmp_path / "user.js").write_text('user_pref("marionette.port", 0);')
    command = [FIREFOX, "--headless", "--marionette", "--no-remote", "--profile", tmp_path]
    port = tmp_path / "MarionetteActivePort"
    with subprocess.Popen(command, env=env | {"HOME": str(tmp_path)}) as process:
        try:
            eventually(lambda: port.exists() and port.read_text())
            driver = Marionette(port=int(port.read_text()))
            driver.start_session()
            yield driver
            driver.delete_session()
        finally:
            process.terminate()


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


def titles(page):
    return page.locator("#hits h2")


def test_browsing_with_ticks_ranges_and_an_order(page, url):
    page.goto(url)
    status = page.get_by_role("status")
    expect(status).to_contain_text("Search 27 documents")
    expect(titles(page)).to_have_count(10)
    shelves = page.get_by_role("group", name="shelf")
    expect(shelves.get_by_role("checkbox")).to_have_count(8)
    shelves.get_by_role("button", name="Show 4 more").press("Enter")
    expect(shelves.get_by_role("checkbox")).to_have_count(12)

    page.get_by_label("green").press("Space")
    expect(status).to_contain_text("5 matches")
    expect(page.get_by_label("green")).to_be_focused()
    page.get_by_label("ripe").press("Space")
    expect(status).to_contain_text("25 matches")
    page.get_by_role("button", name="kind:ripe").click()
    page.get_by_label("size from").fill("5")
    page.keyboard.press("Tab")
    expect(status).to_contain_text("4 matches")
    page.get_by_label("day to").fill("2024-01-16")
    page.get_by_label("Order").select_option("-size")
    expect(titles(page)).to_have_text(["Fig 15", "Fig 10", "Fig 5"])
    expect(page.locator("#hits .facts").first).to_contain_text(re.compile("^size 15.*2024-01-16"))

    page.reload()
    expect(titles(page)).to_have_text(["Fig 15", "Fig 10", "Fig 5"])
    expect(page.get_by_label("size from")).to_have_value("5")
    expect(page.locator("#levels tr").first).to_have_text(re.compile(r"result[1-9]\d*%"))
    expect(page.locator("#workings")).to_contain_text("No projection is needed")


def test_each_keystroke_has_hits_and_one_can_be_read_by_keyboard(page, url):
    page.goto(url)
    expect(titles(page)).to_have_count(10)
    typed = "temporary directory"
    for size, key in enumerate(typed, 1):
        page.keyboard.type(key)
        expect(page).to_have_title(f"{typed[:size].strip()} - searchnode")
        expect(titles(page)).to_have_text(["Story"])
    expect(page.locator("#plan")).to_contain_text("directory: list, 1 posting")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    reader = page.get_by_role("dialog", name="Story")
    expect(reader.locator("p")).to_have_text(STORY)
    expect(reader.locator("dd dd")).to_have_text("Lee")
    opened = page.evaluate("location.href")
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name="Story")).to_be_focused()
    page.wait_for_function("() => !location.search.includes('doc=')")

    page.goto(opened.replace("q=temporary", "q=sweet"))
    expect(reader.locator("p")).to_have_text(STORY)


def test_back_goes_through_searches_and_pages_one_by_one(page, url):
    page.goto(url)
    expect(titles(page)).to_have_count(10)
    for q, first in (("story", "Story"), ("sweet", "Fig 0")):
        page.get_by_role("searchbox").fill(q)
        expect(titles(page).first).to_have_text(first)
        page.keyboard.press("Enter")
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.get_by_role("link", name="Fig 10")).to_be_focused()
    page.evaluate("next.click(), next.click()")
    expect(page.locator("#page-number")).to_have_text("Page 3 of 3")
    for q, first in (("sweet", "Fig 10"), ("sweet", "Fig 0"), ("story", "Story"), ("", "Fig 0")):
        page.evaluate("history.back()")
        expect(titles(page).first).to_have_text(first)
        expect(page.get_by_role("searchbox")).to_have_value(q)
    page.goto(f"{url}/?q=sweet&page=9")
    expect(titles(page).first).to_have_text("Fig 20")


def test_text_stays_text_and_fits_a_phone(page, url):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{url}/?q=jam+img")
    expect(titles(page)).to_have_text(HOSTILE)
    expect(page.locator("#hits p")).to_contain_text(HOSTILE)
    assert page.locator("#refine").bounding_box()["y"] < titles(page).bounding_box()["y"] < 350
    page.locator("#refine summary").click()
    page.get_by_label(HOSTILE).check()
    expect(page.locator("#chosen")).to_contain_text(HOSTILE)
    expect(page.get_by_role("status")).to_contain_text("1 match")
    page.get_by_role("link", name=HOSTILE).click()
    expect(page.get_by_role("dialog")).to_contain_text(f"jam {HOSTILE}")
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_advice_fits_the_search(page, url):
    for query, advice in {
        "q=quince": "Check the spelling",
        "q=-fig": "Add a word to look for",
        "q=%3F": "Signs by themselves",
        "q=jam+fig&mode=all": "Try fewer words",
        "q=jam&filter=kind:ripe": "without a filter",
        "q=sweet+fig+quince": "With most of them: 25 matches",
    }.items():
        page.goto(f"{url}/?{query}")
        expect(page.get_by_role("status")).to_contain_text(advice)
    page.goto(f"{url}/?q=swete&filter=colour:red")
    expect(page.get_by_role("alert")).to_contain_text("--keyword colour")
    page.get_by_role("button", name="colour:red").click()
    page.get_by_role("link", name="sweet").click()
    expect(page.get_by_role("searchbox")).to_have_value("sweet")


def test_a_key_stays_out_of_the_search_and_a_lost_node_is_told(page, directory):
    status, alert = page.get_by_role("status"), page.get_by_role("alert")
    with serving(directory, env={"SEARCHNODE_SEARCH_KEY": "sécret"}) as server:
        page.goto(f"{server.url}/?q=jam")
        for key, shown, text in [("guess", alert, "wrong"), ("sécret", status, "1 match")]:
            expect(page.get_by_label("needs a key")).to_be_focused()
            page.keyboard.type(key)
            page.keyboard.press("Enter")
            expect(shown).to_contain_text(text)
        assert page.evaluate("location.search") == "?q=jam"

        halt(server.process.pid, signal.SIGSTOP)
        try:
            page.get_by_role("searchbox").fill("story")
            expect(status).to_contain_text("Waiting for the node")
            expect(page.locator("#hits")).to_have_attribute("aria-busy", "true")
        finally:
            server.process.send_signal(signal.SIGCONT)
        expect(titles(page)).to_have_text(["Story"])
    page.get_by_role("searchbox").fill("jam")
    expect(alert).to_have_text("The node does not answer.")
    expect(titles(page)).to_have_count(0)
    with started("serve", directory, "--port", server.url.rpartition(":")[2]):
        expect(status).to_contain_text("1 match")


def test_firefox_by_keyboard_on_a_phone(firefox, url):
    def texts(selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.innerText)"
        return firefox.execute_script(script, [selector])

    def press(*keys):
        firefox.get_active_element().send_keys(*keys)

    firefox.set_window_rect(width=NARROWEST_FIREFOX, height=800)
    firefox.navigate(url)
    eventually(lambda: len(texts("#hits h2")) == 10)
    press("temprary dir")
    eventually(lambda: texts("#hits mark")[:2] == ["temporary", "directory"])
    press(Keys.ARROW_DOWN)
    press(Keys.ENTER)
    eventually(lambda: texts("dialog[open] h2") == ["Story"])
    press(Keys.ESCAPE)
    eventually(lambda: "doc=" not in firefox.get_url() and not texts("dialog[open]"))
    press("/")
    press("sweet")
    eventually(lambda: texts("#page-number") == ["Page 1 of 3"])
    for selector in ("#refine summary", "[value='kind:green']"):
        firefox.find_element("css selector", selector).send_keys(" ")
    eventually(lambda: texts("#hits h2") == [f"Fig {size}" for size in range(0, 25, 5)])
    firefox.go_back()
    eventually(lambda: len(texts("#hits h2")) == 10)
    widths = firefox.execute_script("return [document.documentElement.scrollWidth, innerWidth]")
    assert widths[0] <= widths[1] <= NARROWEST_FIREFOX


def test_an_empty_server_takes_files_and_an_index_can_be_chosen(browser, tmp_path):
    drop = """([name, text]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    with serving("--data", tmp_path) as server, browser.new_page() as page:
        page.goto(server.url)
        expect(page.locator("#status")).to_have_text("This server has no index yet.")
        file = {"name": "My Café.csv", "mimeType": "text/csv", "buffer": b"id,title\n1,Mocha\n"}
        page.locator("#file").set_input_files(file)
        expect(page.locator("#hits h2")).to_have_text(["Mocha"])
        expect(page.locator("#empty")).to_be_hidden()
        page.evaluate(
            drop, ["books.json", '[{"id": 1, "title": "Dune"}, {"id": 2, "title": "Emma"}]']
        )
        expect(page.locator("#index option")).to_have_text(["My-Cafe", "books"])
        page.locator("#q").fill("emm")
        expect(page.locator("#hits h2")).to_have_text(["Emma"])
        page.locator("#index").select_option("My-Cafe")
        expect(page.locator("#status")).to_contain_text("Nothing matches")
        page.go_back()
        expect(page.locator("#hits h2")).to_have_text(["Emma"])
        page.evaluate(drop, [f"{HOSTILE}.json", "[{"])
        expect(page.locator("#added")).to_contain_text(f"{HOSTILE}.json was not indexed.")

"""The search page, in a real browser."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from searchnode import IndexWriter
from tests.support.processes import serving

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
HOSTILE = "<img src=x onerror=alert(1)>"

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not CHROMIUM, reason="No Chromium; .ci/run installs it."),
]
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    directory = tmp_path_factory.mktemp("page")
    with IndexWriter(directory, keywords=["kind"], numbers=["size"]) as writer:
        for size in range(25):
            kind = "ripe" if size % 5 else "green"
            writer.add(
                {
                    "id": size,
                    "title": f"Fig {size}",
                    "text": "a sweet fig",
                    "kind": kind,
                    "size": size,
                }
            )
        writer.add(
            {"id": HOSTILE, "title": HOSTILE, "text": f"jam {HOSTILE} {'x' * 150}", "kind": HOSTILE}
        )
    return directory


@pytest.fixture(scope="module")
def url(directory):
    with serving(directory) as server:
        yield server.url


@pytest.fixture(scope="module")
def browser():
    # Chromium never starts with the library that scripts/sanitize preloads.
    env = {name: value for name, value in os.environ.items() if name != "LD_PRELOAD"}
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, env=env)


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda r: r.url.startswith("http://127.0.0.1:") or faults.append(r.url))
    yield page
    page.close()
    assert faults == []


def test_typing_paging_facets_sorting_and_the_url(page, url):
    page.goto(url)
    status, titles = page.get_by_role("status"), page.locator("#hits h2")
    expect(status).to_contain_text("Search 26 documents")
    page.keyboard.type("sweet")
    expect(status).to_contain_text("25 matches")
    expect(page.locator("#hits mark")).to_have_text(["sweet"] * 10)
    expect(page.locator("#plan")).to_contain_text("sweet: list, 25 postings")

    page.get_by_role("button", name="Next").press("Enter")
    expect(titles.first).to_have_text("Fig 10")
    page.get_by_role("button", name="Next").press("Enter")
    expect(titles.first).to_have_text("Fig 20")
    expect(status).to_contain_text("from the result cache")
    page.get_by_label("green").press("Space")
    expect(status).to_contain_text("5 matches")
    expect(page.get_by_label("green")).to_be_focused()
    page.get_by_label("Order").select_option("-size")
    expect(titles.first).to_have_text("Fig 20")

    page.reload()
    expect(titles).to_have_text(["Fig 20", "Fig 15", "Fig 10", "Fig 5", "Fig 0"])
    expect(page.get_by_role("searchbox")).to_have_value("sweet")
    expect(page.locator("#levels tr").first).to_have_text(re.compile(r"result[1-9]\d*%"))
    page.go_back()
    expect(titles.first).to_have_text("Fig 0")


def test_text_stays_text_and_fits_a_phone(page, url):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"{url}/?q=jam")
    expect(page.locator("#hits h2")).to_have_text(HOSTILE)
    expect(page.locator("#hits p")).to_contain_text(HOSTILE)
    expect(page.locator("#facets label")).to_contain_text(HOSTILE)
    assert page.locator("img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_empty_and_error_states(page, url):
    page.goto(f"{url}/?q=quince")
    expect(page.get_by_role("status")).to_contain_text("Nothing matches")
    page.goto(f"{url}/?q=fig&filter=colour:red")
    expect(page.get_by_role("alert")).to_contain_text("--keyword colour")
    page.get_by_label("colour:red").click()
    expect(page.get_by_role("status")).to_contain_text("25 matches")


def test_a_key_is_asked_for_and_a_lost_node_is_told(page, directory):
    with serving(directory, env={"SEARCHNODE_SEARCH_KEY": "secret"}) as server:
        page.goto(f"{server.url}/?q=jam")
        for key, role, text in [("guess", "alert", "wrong"), ("secret", "status", "1 match")]:
            page.get_by_label("needs a key").fill(key)
            page.keyboard.press("Enter")
            expect(page.get_by_role(role)).to_contain_text(text)
    page.keyboard.type("s")
    expect(page.get_by_role("alert")).to_have_text("The node does not answer.")

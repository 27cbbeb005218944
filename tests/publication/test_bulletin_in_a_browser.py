import shutil

import pytest
from playwright.sync_api import sync_playwright
from publishing import AWKWARD, awkward_survey, monthly_releases

from surveymill.publication.outputs.bulletin import write_bulletin

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")]


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture(scope="module")
def bulletins(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bulletins")
    write_bulletin(awkward_survey().release(reason="<b>Late</b> returns"), folder / "survey.html")
    write_bulletin(monthly_releases(folder)[-1].release(), folder / "index.html")
    return folder


@pytest.mark.parametrize("width", [320, 768, 1440])
@pytest.mark.parametrize("name", ["survey", "index"])
def test_the_page_fits_the_window_and_asks_for_nothing(browser, bulletins, name, width):
    page = browser.new_page(viewport={"width": width, "height": 800})
    address, requests, complaints = (bulletins / f"{name}.html").as_uri(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto(address)
    assert (requests, complaints) == ([address], [])
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator(".card .big").first.is_visible()
    assert page.locator("polygon.band").first.bounding_box()["width"] > 100
    for label in page.locator("figure text").all():
        box = label.bounding_box()
        assert 0 <= box["x"] <= width - box["width"]
        assert box["height"] >= 12
    for link in page.locator("a[href^='#']").all():
        assert page.locator(link.get_attribute("href")).count() == 1


def test_labels_stay_text_and_a_withheld_line_shows_only_symbols(browser, bulletins):
    page = browser.new_page()
    page.goto((bulletins / "survey.html").as_uri())
    assert page.locator("b, script").count() == 0
    assert page.get_by_role("heading", level=1).inner_text().startswith("<b>Trade</b>")
    table = page.locator("#table-1 .scroll")
    assert set(AWKWARD) <= set(table.get_by_role("rowheader").all_inner_texts())
    thin = table.get_by_role("row").filter(has_text="thin")
    assert {text.strip() for text in thin.get_by_role("cell").all_inner_texts()} == {"[c]"}


def test_a_charts_figures_open_from_the_keyboard(browser, bulletins):
    page = browser.new_page()
    page.goto((bulletins / "index.html").as_uri())
    chart = page.locator("figure").first
    assert not chart.locator("table").is_visible()
    chart.locator("summary").press("Enter")
    assert chart.get_by_role("rowheader").count() == chart.locator("circle").count() > 1


@pytest.mark.parametrize(
    ("width", "media"), [(320, "screen"), (900, "screen"), (1280, "screen"), (700, "print")]
)
def test_the_tables_of_an_index_fit_a_phone_a_screen_and_a_sheet_of_paper(browser, bulletins, width, media):
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.emulate_media(media=media)
    page.goto((bulletins / "index.html").as_uri())
    tables = page.locator(".scroll:has(.tree)").all()
    assert len(tables) > 1 and all(
        one.evaluate("box => box.scrollWidth <= box.clientWidth") for one in tables
    )

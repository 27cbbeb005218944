import re
import shutil

import pytest
from cycling import edit, read_csv, refusal, succeed, write_index
from playwright.sync_api import sync_playwright

from surveymill.examples.retail_sales import write_example

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The review of a wave in which one return is 100 times too large, and that unit's id."""
    spec, _ = write_example(tmp_path_factory.mktemp("review"))
    returns = spec.parent / "returns/2025-06.csv"
    place, row = next(
        (place, row) for place, row in enumerate(read_csv(returns)) if place > 80 and row["sales"]
    )
    edit(returns, place, sales=row["sales"] + "00")
    spec.write_text(spec.read_text().replace("Retail sales", "<b>Retail</b> sales"))
    succeed("review", spec, "--wave", "2025-06", "--output", spec.parent / "review.html")
    return spec.parent / "review.html", row["business"]


def first_line(text, heading):
    return re.search(rf"{heading}[^<]*</h3>[\s\S]*?<th scope=\"row\"[^>]*>([^<]*)", text)[1]


def test_a_wrong_return_heads_the_lists(page):
    path, unit = page
    for heading in ("most worth querying", "drives the level", "drives the change"):
        assert first_line(path.read_text(), heading) == unit
    assert path.stat().st_mode & 0o077 == 0


def test_an_index_change_is_traced_to_the_item(tmp_path):
    spec = write_index(tmp_path)
    edit(tmp_path / "2025-03.csv", 5, price=300)
    succeed("review", spec, "--wave", "2025-03", "--output", tmp_path / "review.html")
    lines = re.findall(r'style="--depth: (\d)">([^<]*)', (tmp_path / "review.html").read_text())
    assert lines[:3] == [("0", "all"), ("1", "b"), ("2", "item 5")]


@pytest.mark.usefixtures("produced")
def test_it_never_goes_among_the_public_files(spec, home):
    output = home / "releases/shops/2024/v2/review.html"
    assert "public files" in refusal("review", spec, "--wave", "2024", "--output", output)
    assert not output.exists()
    assert (home / "internal/shops/2024/v2/review.html").exists()


@pytest.mark.slow
@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on the PATH")
def test_it_fits_the_window_and_asks_for_nothing(page):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        for width in (320, 1440):
            tab, requests = browser.new_page(viewport={"width": width, "height": 800}), []
            tab.on("request", requests.append)
            tab.goto(page[0].as_uri())
            assert len(requests) == 1
            assert tab.evaluate("document.documentElement.scrollWidth") <= width
            assert tab.get_by_text("Do not publish").first.is_visible()
            assert tab.get_by_role("rowheader", name=page[1]).first.is_visible()
            assert tab.locator("b, script").count() == 0

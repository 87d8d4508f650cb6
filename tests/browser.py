"""Opens each kind of page in Chromium, offline, and uses it. Usage: browser.py PROGRAM"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

HOSTILE = "</script><img src=x onerror=alert(1)>"
OPTION = "box => echarts.getInstanceByDom(box).getOption()"


def write_pages(program, folder):
    def run(*arguments):
        subprocess.run([program, "--quiet", *arguments], cwd=folder, check=True, stdout=subprocess.DEVNULL)

    quick = ["--look-ahead-hours", "0", "--work-limit", "0"]
    run("example", "two-area", "case")
    run("clear", "case", "--out", "long", "--days", "15", *quick)
    run("compare", "case", "--out", "schemes", *quick)
    run("clear", "case", "--out", "named", "--set", f"areas.east.generators.*.technology={HOSTILE}", *quick)
    run("diff", "schemes/no-spc", "named")
    run("bench", "case", "--out", "bench", "--only", "decomposed", *quick)
    return ["schemes/report.html", "bench/report.html", "named/diff.html", "named/report.html", "long/report.html"]


def opened(browser, path):
    page, troubles = browser.new_context(offline=True, viewport={"width": 1280, "height": 900}).new_page(), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("console", lambda message: troubles.append(message.text))
    page.on("request", lambda request: request.url == path.as_uri() or troubles.append(request.url))
    page.goto(path.as_uri())
    for figure in page.locator("figure").all():
        figure.scroll_into_view_if_needed()
        figure.locator("canvas").first.wait_for()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), f"{path} is wider than its window"
    return page, troubles


def chart(page, title):
    box = page.locator(f".chart[aria-label='{title}']").first
    box.scroll_into_view_if_needed()
    return box


def point(box, share):
    frame = box.bounding_box()
    return frame["x"] + share * frame["width"], frame["y"] + 60


def names_stay_text(page):
    box = chart(page, "Dispatch")
    page.mouse.move(*point(box, 0.5))
    box.get_by_text(HOSTILE).wait_for()
    assert page.locator("img").count() == 0


def charts_share_a_cursor_and_a_window(page):
    box, others = chart(page, "Dispatch"), [".chart[aria-label='Nadir']", ".chart[aria-label='Commitment']"]
    page.mouse.move(*point(box, 0.5))
    periods = page.eval_on_selector_all(".cursor:not([hidden])", "all => all.map(one => one.dataset.period)")
    assert len(periods) > 10 and len(set(periods)) == 1 and 160 < int(periods[0]) < 185, periods

    page.mouse.down()
    page.mouse.move(*point(box, 0.6), steps=4)
    page.mouse.up()
    page.locator("#whole").wait_for()
    for other in others:
        window = page.locator(other).last.evaluate(OPTION)["dataZoom"][0]
        assert abs(window["startValue"] - int(periods[0])) <= 1 and 30 < window["endValue"] - window["startValue"] < 45
    page.mouse.dblclick(*point(box, 0.5))
    assert page.locator(others[0]).last.evaluate(OPTION)["dataZoom"][0]["endValue"] == 360


def a_click_hides_a_series(page):
    box = chart(page, "Dispatch")
    for is_shown in (False, True):
        box.locator("..").get_by_role("button", name="nuclear").click()
        assert ("nuclear" in [one["name"] for one in box.evaluate(OPTION)["series"]]) == is_shown


def main():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        pages = {
            name: opened(browser, Path(folder, name)) for name in write_pages(Path(sys.argv[1]).absolute(), folder)
        }
        names_stay_text(pages["named/report.html"][0])
        long = pages["long/report.html"][0]
        assert "limit binds" in long.locator("header + noscript + .findings").inner_text()
        charts_share_a_cursor_and_a_window(long)
        a_click_hides_a_series(long)
        troubles = {name: found for name, (_, found) in pages.items() if found}
        assert not troubles, troubles
    print(f"{len(pages)} pages work in Chromium")


main()

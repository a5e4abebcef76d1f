"""Uses the page in headless Chromium as an operator would. Arguments: its address and token."""

import csv
import re
import shutil
import sys
from urllib.parse import parse_qs, urlsplit

from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


def use_the_dashboard(page):
    figures = page.locator(".figure b")
    calls = page.locator("table.calls tbody tr")
    expect(figures).to_have_text(["37", "71.4%", "2m14s", "6", "09:00"])
    page.get_by_role("link", name=re.compile("^17 User busy")).click()
    expect(calls.locator(".cause")).to_have_text(["17 User busy"] * 2)
    page.get_by_role("link", name=re.compile("^group cause=17")).click()
    expect(calls).to_have_count(10)
    page.get_by_role("link", name="Dashboard").click()

    page.get_by_label("Split by").fill("FLOW_NAME")
    page.keyboard.press("Enter")
    expect(page.locator("table.split tbody td:first-child")).to_have_text(["Direct routing", "Main menu", "(none)"])

    # The drag starts and ends on bars, which are links, and runs from right to left.
    page.wait_for_load_state()
    plot = page.locator(".plot")
    plot.scroll_into_view_if_needed()
    bars = [plot.locator("a").nth(place) for place in (12, 4)]
    latest, earliest = [parse_qs(urlsplit(bar.get_attribute("href")).query) for bar in bars]
    bars[0].hover()
    page.mouse.down()
    box = bars[1].bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=5)
    expect(plot.locator(".chosen")).to_be_visible()
    page.mouse.up()
    expect(page.get_by_label("From", exact=True)).to_have_value(earliest["since"][0])
    expect(page.get_by_label("To", exact=True)).to_have_value(latest["until"][0])

    # The address holds all of that.
    page.goto(page.url)
    expect(page.get_by_label("Split by")).to_have_value("FLOW_NAME")
    counted = int(figures.first.inner_text())
    assert 9 <= counted < 37, counted
    figures.first.click()
    expect(page.get_by_role("link", name="Calls", exact=True)).to_have_attribute("aria-current", "true")
    expect(calls).to_have_count(counted)


with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
    page = browser.new_page(timezone_id="Pacific/Auckland")
    page.goto(sys.argv[1] + "/call/00c0fff5?level=ERROR")
    page.get_by_label("Enter the token").fill("wrong")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_have_text("That is not the token.")
    page.get_by_label("Enter the token").fill(sys.argv[2])
    errors = []
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.keyboard.press("Enter")
    expect(page).to_have_url(sys.argv[1] + "/call/00c0fff5?level=ERROR")
    # The other sites behind a proxy must not be sent the cookie.
    assert [cookie["path"] for cookie in page.context.cookies()] == [urlsplit(sys.argv[1]).path or "/"]

    page.get_by_role("link", name="Callbook").click()
    use_the_dashboard(page)

    page.get_by_role("link", name="Callbook").click()
    page.get_by_role("searchbox").fill("021555")
    page.keyboard.press("Enter")
    expect(page.locator("table.calls tbody tr")).to_have_count(3)
    expect(page.get_by_text("Searching…")).to_be_hidden()
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    with open(download.value.path(), newline="") as file:
        calls = [(row["calling"], row["outcome"]) for row in csv.DictReader(file)]
    assert calls == [("021555", "answered"), ("021555", "failed"), ("021555", "answered")], calls

    page.locator(".plot a").first.click()
    expect(page.locator("table.calls tbody tr")).to_have_count(1)
    page.get_by_role("link", name="2026-03-01 09:15:02", exact=True).click()
    expect(page.locator(".heads .lane b")).to_have_text(["SIP", "Logic:2", "IVR"])
    record = page.locator("details.record", has=page.locator(".badge", has_text="NOTE"))
    record.locator("summary").focus()
    page.keyboard.press("Enter")
    expect(record.locator("dd").first).to_be_visible()
    expect(record.locator("dd").first).to_have_text("<b>x</b><img src=x>")
    expect(record).to_contain_text("markup.edr:2")
    expect(record.locator("b, img")).to_have_count(0)

    page.get_by_role("link", name="Local time").click()
    expect(page.locator(".rung time").first).to_have_text("22:15:02.118")
    page.get_by_label("Time zone").select_option("Asia/Tokyo")
    page.get_by_role("button", name="Show").click()
    expect(page.locator(".rung time").first).to_have_text("18:15:02.118")

    page.get_by_role("link", name="Search").click()
    page.get_by_role("searchbox").fill("+64 27 555 0142 --service voice")
    page.get_by_label("Time zone").select_option(label="Pacific/Auckland (this browser)")
    page.get_by_role("button", name="Search").click()
    expect(page.locator("table.calls th").first).to_have_text("Start (Pacific/Auckland)")
    page.locator("table.calls tbody a").click()
    expect(page.locator("table.attempts .outcome")).to_have_text(["released", "answered"])
    expect(page.locator("table.attempts")).to_contain_text("486 Busy Here")
    expect(page.get_by_label("Time zone")).to_have_value("Pacific/Auckland")

    page.get_by_role("button", name="Light / dark").click()
    page.get_by_role("link", name="Health").click()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")
    expect(page.get_by_text("files verify")).to_be_visible()

    page.set_viewport_size({"width": 375, "height": 700})
    for path in ["/?by=cause", "/?group=cause%3D17", "/?view=records", "/call/00c0ffee", "/call/00c10101", "/health"]:
        page.goto(sys.argv[1] + path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, f"{path} is too wide for a phone"
    assert errors == [], errors
    print("the page works")

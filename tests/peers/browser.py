"""Uses the page in headless Chromium as a support engineer would. Arguments: its address and token."""

import csv
import shutil
import sys

from playwright.sync_api import expect, sync_playwright

QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
    page = browser.new_page(timezone_id="Pacific/Auckland")
    page.goto(sys.argv[1])
    page.get_by_label("Enter the token").fill(sys.argv[2])
    errors = []
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.keyboard.press("Enter")

    page.get_by_role("searchbox").fill("021555")
    page.keyboard.press("Enter")
    expect(page.locator("table.calls tbody tr")).to_have_count(3)
    expect(page.get_by_text("Searching…")).to_be_hidden()
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    with open(download.value.path(), newline="") as file:
        calls = [(row["calling"], row["outcome"]) for row in csv.DictReader(file)]
    assert calls == [("021555", "answered"), ("021555", "failed"), ("021555", "answered")], calls

    page.locator(".chart svg a").first.click()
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
    for path in ["/", "/?view=records", "/call/00c0ffee", "/call/00c10101", "/health"]:
        page.goto(sys.argv[1] + path)
        assert page.evaluate("document.documentElement.scrollWidth") <= 375, f"{path} is too wide for a phone"
    assert errors == [], errors
    print("the page works")

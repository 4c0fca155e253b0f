"""An operator's shift at the station's page, with the keyboard as the barcode scanner."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

PICTURES = Path(sys.argv[1]) if len(sys.argv) > 1 else None
expect.set_options(timeout=120_000)

SUITE = """
suite: incoming
bins: {pass: 1, window: 20}
steps:
  - use: power-up
  - use: ask
    with: {question: Is the window free of scratches?, answer: yes}
    bin: window
"""
FIXTURE = r"""
format: 1
station: Line 3
hardware: sim
probe:
bridge:
line:
  serial_pattern: '(10(?<lot>\w+)\x1d21)?(?<serial>SN.+)'
  consecutive_failures: 2
"""


@contextlib.contextmanager
def station(sockets):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "suite.yaml").write_text(SUITE)
        Path(folder, "fixture.yaml").write_text(FIXTURE)
        command = [os.environ["DMDHIL"], "station", "suite.yaml", "--device", "DLP3944-Q1", "--listen", "127.0.0.1:0"]
        command += ["--fixture", "fixture.yaml"] * sockets + ["--inject", "flash-stuck-bit@SN-0003"]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            try:
                yield re.search(r"http://\S+", process.stderr.readline())[0], process
            finally:
                process.terminate()


def tab(browser, url, troubles):
    page = browser.new_page(viewport={"width": 1400, "height": 900})
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("request", lambda request: request.url.startswith((url, "data:")) or troubles.append(request.url))
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto(url)
    expect(page.locator(".socket").first).to_be_visible()
    return page


def scan(page, *parts):
    """Types as a scanner does, into whatever has the focus."""
    expect(page.locator("input:focus")).to_be_enabled()
    for part in parts:
        press = part in ("Enter", "Tab") or part.startswith("Control+")
        page.keyboard.press(part) if press else page.keyboard.type(part)


def picture(page, name):
    if PICTURES:
        page.screenshot(path=PICTURES / f"{name}.png", full_page=True)


def one_socket(browser, troubles):
    with station(1) as (url, process):
        page = tab(browser, url, troubles)
        word, serial = page.locator(".word"), page.locator(".serial")
        expect(page.get_by_text("SIMULATED")).to_be_visible()

        scan(page, "Control+b", "]d210L7", "Control+]", "21SN<b>1", "Control+c", "Control+j")
        expect(serial).to_have_text("SN<b>1")
        expect(page.get_by_text("free of scratches")).to_be_visible()
        page.reload()
        second = tab(browser, url, troubles)
        second.get_by_role("button", name="Yes").click()
        expect(word).to_have_text("PASS")
        expect(page.get_by_text("Safe to remove")).to_be_visible()
        assert word.bounding_box()["height"] > 150
        picture(page, "pass")
        with second.expect_popup() as report:
            second.get_by_role("link", name="SN<b>1").click()
        expect(report.value.locator("body")).to_contain_text("L7")

        page.bring_to_front()
        scan(page, "a label of something else", "Tab")
        expect(word).to_have_text("NOT TESTED")

        scan(page, "SN-0002", "Enter")
        page.get_by_role("button", name="Abort").click()
        expect(word).to_have_text("ABORTED")

        for unit in ["SN<b>1", "SN-0004"]:
            scan(page, unit, "Enter")
            expect(serial).to_have_text(unit)
            expect(page.get_by_text("Duplicate serial")).to_have_count(int(unit == "SN<b>1"))
            page.get_by_role("button", name="No", exact=True).click()
            expect(word).to_have_text("FAIL")
        expect(page.get_by_text("LINE STOPPED")).to_be_visible()
        expect(page.locator("#yield")).to_have_text("50.0 %")
        picture(page, "stopped")
        page.get_by_role("button", name="Release").click()
        expect(page.get_by_text("LINE STOPPED")).to_be_hidden()

        process.terminate()
        expect(page.get_by_text("NO CONNECTION")).to_be_visible()
        expect(word).to_be_hidden()


def four_sockets(browser, troubles):
    with station(4) as (url, _):
        page = tab(browser, url, troubles)
        sockets = page.locator(".socket")
        scan(page, "SN-0001", "Enter")
        expect(page.get_by_text("Choose the socket first")).to_be_visible()
        for number in range(1, 5):
            expect(page.locator("#chooser")).to_be_focused()
            scan(page, f"@{number}", "Enter", f"SN-000{number}", "Enter")
            expect(sockets.nth(number - 1).locator(".serial")).to_have_text(f"SN-000{number}")
        sockets.nth(0).get_by_role("button", name="Yes").click()
        sockets.nth(1).get_by_role("button", name="No", exact=True).click()
        expect(page.locator(".word")).to_have_text(["PASS", "FAIL", "STATION ERROR", "WAITING FOR YOU"])
        expect(sockets.nth(3).get_by_text("free of scratches")).to_be_visible()
        picture(page, "sockets")


with sync_playwright() as playwright:
    chromium = playwright.chromium.launch(executable_path="/usr/bin/chromium")
    seen = []
    one_socket(chromium, seen)
    four_sockets(chromium, seen)
    assert not seen, f"script errors, or requests that left the station: {seen}"
print("2 passed, 0 failed")

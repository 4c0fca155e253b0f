"""What goes wrong in a shift: stray scans, a lost connection, a stopped line. The keyboard is the barcode scanner."""

import os
import subprocess

from browser import expect, look, main, visiting

SUITE = """
suite: incoming
bins: {pass: 1, window: 20}
steps:
  - use: power-up
  - use: ask
    with: {question: Is the window as clean as this?, answer: yes, picture: window.svg}
    bin: window
"""
PICTURE = """<svg xmlns="http://www.w3.org/2000/svg" width="280" height="120">
<rect width="280" height="120" rx="8" fill="#8a7b62"/><rect x="40" y="16" width="200" height="88" fill="#22262b"/>
<rect x="70" y="30" width="140" height="60" fill="#b9c4d0"/></svg>"""
FIXTURE = "format: 1\nstation: Line 3\nhardware: sim\nprobe:\nbridge:\nline: {%s}\n"


def station(browser, folder, sockets, rules="", more=""):
    for name, text in [("suite.yaml", SUITE), ("window.svg", PICTURE), ("line.yaml", FIXTURE % rules)]:
        (folder / name).write_text(text)
    line = f"station suite.yaml --device DLP3944-Q1 --lot L7 --operator day-shift {more}"
    return visiting(browser, folder, line + " --fixture line.yaml" * sockets)


def scan(page, *codes):
    for code in codes:
        page.keyboard.type(code)
        page.keyboard.press("Enter")


def try_unit(page, socket, serial, answer="Yes"):
    card = page.locator(".socket").nth(socket - 1)
    expect(card.get_by_label("Barcode")).to_be_enabled()
    scan(page, f"@{socket}", serial)
    expect(card.locator(".serial")).to_have_text(serial)
    card.get_by_role("button", name=answer, exact=True).click()
    expect(card.locator(".word")).to_have_text("PASS" if answer == "Yes" else "FAIL")


def stray_scans(browser, folder):
    with station(browser, folder, 2) as (page, _):
        words = page.locator(".word")
        try_unit(page, 1, "A")
        for number, codes in enumerate([["NEW"], ["@9"], ["@9", "NEW"]]):
            try_unit(page, 2, f"B{number}")
            scan(page, *codes)
            expect(words).to_have_text(["NO VERDICT"] * 2)
            expect(page.locator(".socket").nth(1)).to_contain_text("A scan was not taken")
        look(page, "stray")
        page.reload()
        expect(words).to_have_text(["NO VERDICT"] * 2)

        # A socket stays chosen for one scan only, even if that is refused.
        try_unit(page, 2, "C")
        scan(page, "@1", "\u200b")
        expect(words).to_have_text(["NOT TESTED", "PASS"])
        scan(page, "D")
        expect(words).to_have_text(["NOT TESTED", "NO VERDICT"])


def scan_while_busy(browser, folder):
    with station(browser, folder, 1) as (page, _):
        expect(page.get_by_label("Barcode")).to_be_focused()
        scan(page, "A")
        expect(page.locator(".word")).to_have_text("WAITING FOR YOU")
        expect(page.locator(".picture img")).to_have_js_property("naturalWidth", 280)
        look(page, "asking")
        scan(page, "B")
        expect(page.locator(".missed")).to_contain_text("This is about A only")
        page.get_by_role("button", name="Yes").click()
        expect(page.locator(".word")).to_have_text("PASS")
        expect(page.locator(".missed")).to_contain_text("NOT TESTED")


def lost_connection(browser, folder):
    with station(browser, folder, 1) as (page, _):
        word = page.locator(".word")
        for serial, scanned_meanwhile, after_reload in [("A", [], "PASS"), ("B", ["NEW"], "NO VERDICT")]:
            try_unit(page, 1, serial)
            page.context.set_offline(True)
            expect(word).to_be_hidden()
            for code in scanned_meanwhile:
                with page.expect_event("requestfailed", lambda request: request.method == "POST"):
                    scan(page, code)
            page.context.set_offline(False)
            expect(word).to_be_visible()
            assert word.inner_text() == "NO VERDICT"
            page.reload()
            expect(word).to_have_text(after_reload)


def supervisor_and_labels(browser, folder):
    command = [os.environ["DMDHIL"], "badge"]
    badge = subprocess.run(command, input="B-0815\n", capture_output=True, text=True, check=True).stdout
    with station(browser, folder, 1, f"consecutive_failures: 1, supervisors: {{lead: {badge.strip()}}}") as (page, _):
        page.get_by_role("button", name="Change").click()
        page.get_by_label("Lot").fill("L<8>")
        look(page, "labels")
        page.get_by_role("button", name="Save").click()
        expect(page.locator(".labels")).to_contain_text("Lot L<8> · Operator day-shift")
        try_unit(page, 1, "A", "No")
        expect(page.locator(".verdict")).to_contain_text("Lot L<8>")
        expect(page.locator(".advice")).to_have_text("Put it in bin 20.")
        look(page, "held")

        page.get_by_role("button", name="Release").click()
        scan(page, "B-0816")
        expect(page.get_by_text("no supervisor's badge")).to_be_visible()
        look(page, "badge")
        scan(page, "B-0815")
        expect(page.get_by_text("LINE STOPPED")).to_be_hidden()
        expect(page.locator("#supervisor")).to_be_hidden()
        try_unit(page, 1, "B")


def scans_that_go_astray(browser, folder):
    with station(browser, folder, 1) as (page, _):
        word = page.locator(".word")
        try_unit(page, 1, "A")
        page.get_by_role("button", name="Change").click()
        with page.expect_response(lambda reply: "lost" in (reply.request.post_data or "")):
            scan(page, "NEW")
        page.reload()
        expect(word).to_have_text("NO VERDICT")

        # Playwright's tabs never lose the keyboard.
        try_unit(page, 1, "B")
        expect(page.get_by_text("SCANS DO NOT ARRIVE")).to_be_hidden()
        page.evaluate("() => { document.hasFocus = () => false; dispatchEvent(new Event('blur')); }")
        expect(page.get_by_text("SCANS DO NOT ARRIVE")).to_be_visible()
        expect(word).to_have_text("NO VERDICT")
        look(page, "deaf")


def label_in_an_answer(browser, folder):
    (folder / "suite.yaml").write_text(
        "suite: s\nsteps: [{use: ask, with: {question: Colour?, expect: {equals: red}}}]"
    )
    with visiting(browser, folder, "station suite.yaml --device DLP3944-Q1 --fixture sim --fixture sim") as (page, _):
        expect(page.locator("#chooser")).to_be_focused()
        scan(page, "@1", "A")
        page.get_by_label("Colour?").click()
        scan(page, "@2", "B")
        expect(page.locator(".word")).to_have_text(["WAITING FOR YOU"] * 2)


def every_state(browser, folder):
    with station(browser, folder, 4, more="--inject lid-open@SN-0003") as (page, _):
        try_unit(page, 1, "SN-0001")
        try_unit(page, 2, "SN-0002", "No")
        scan(page, "@3", "SN-0003", "@4", "SN-0004")
        expect(page.locator(".word")).to_have_text(["PASS", "FAIL", "STATION ERROR", "WAITING FOR YOU"])
        expect(page.locator(".advice").nth(2)).to_contain_text("Close the lid")
        look(page, "station")


main(
    stray_scans,
    scan_while_busy,
    lost_connection,
    supervisor_and_labels,
    scans_that_go_astray,
    label_in_an_answer,
    every_state,
)

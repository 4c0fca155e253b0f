"""The pages in Chromium: on a desk, on a phone and in print."""

import re
import subprocess

from playwright.sync_api import expect, sync_playwright

from support import AWKWARD, Case

SERIAL = '<b>=серия/../7"'

LIFE = """suite: life
steps:
  - { use: power-up, limits: { VCC.current: { max: 1 A, reason: waiver 17 } } }
  - use: supply-currents
  - use: thermal-soak
    with: { duration: 2 h, every: 1 min, standard: { name: Ours, parts: 3, lots: 1, hot: 125 C, duration: 2 h } }
  - use: supply-currents
  - { use: bist, if: supply-currents.VCC.current > 1 A }
"""

# Labels that a picture's edge cuts off.
CLIPPED = """() => [...document.querySelectorAll('svg text')].filter(text => {
    const box = text.getBoundingClientRect(), frame = text.closest('svg').getBoundingClientRect();
    return box.width && (box.left < frame.left - 2 || box.right > frame.right + 2);
}).map(text => text.textContent)"""


class Pages(Case):
    def setUp(self):
        super().setUp()
        chromium = self.enterContext(sync_playwright()).chromium
        # The pages need no network, and the browser gets none.
        browser = chromium.launch(executable_path="/usr/bin/chromium", args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        self.addCleanup(browser.close)
        self.page = browser.new_page(offline=True)

    def open(self, path):
        """Opens a page and checks what holds for all of them."""
        page, complaints, requests = self.page, [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
        address = (self.folder / path).as_uri()
        page.goto(address)
        self.assertEqual((requests, complaints), ([address], []))
        expect(page.get_by_text("SIMULATED", exact=True)).to_be_in_viewport()
        self.assertNotRegex(page.inner_text("body"), r"\b(NaN|None|inf|undefined)\b")
        self.assertTrue(page.pdf().startswith(b"%PDF"))
        for width, media in [(390, "screen"), (700, "print"), (1280, "screen")]:
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(media=media)
            self.assertLessEqual(page.evaluate("document.documentElement.scrollWidth"), width, f"too wide for {media}")
        self.assertEqual(page.evaluate(CLIPPED), [])
        return page

    def test_a_unit_report_leads_with_verdict_and_reason(self):
        run = self.run_unit(SERIAL, "--inject", "lane-late", suite="production", status=1)
        page = self.open(run["report"])
        expect(page.locator("h1")).to_have_text(SERIAL)
        expect(page.locator(".verdict")).to_contain_text("FAIL")
        expect(page.locator(".headline").get_by_text(run["reason"])).to_be_in_viewport()
        failure = next(it for step in run["steps"] for it in step["measurements"] if it["verdict"] == "fail")
        expect(page.locator("tr.fail").first).to_contain_text(failure["source"])
        expect(page.get_by_role("img", name="Pass window of each lane")).to_be_visible()
        expect(page.locator(".trace")).to_contain_text(run["digests"]["firmware"])

        passed = page.locator("details:not([open]) table").first
        expect(passed).to_be_hidden()
        page.emulate_media(media="print")
        self.assertTrue(passed.evaluate("table => table.checkVisibility()"), "print leaves out the steps that passed")

    def test_a_lot_report_shows_the_figures_of_its_json(self):
        self.import_lot("<u>L1", 300)
        lot = self.dmdhil("report", "--out", "pages")
        page = self.open(lot["report"])
        expect(page.locator("h1")).to_have_text("Lot <u>L1")
        expect(page.locator(".tiles b").first).to_have_text(f"{100 * lot['first_pass_yield']:.1f} %")
        expect(page.locator(".pareto tbody tr").first).to_contain_text("VDD")
        expect(page.locator(".findings")).to_contain_text("Stations disagree: eye")
        expect(page.locator(".capability tbody tr").first).to_contain_text(f"{lot['measurements'][0]['cpk']:.2f}")
        expect(page.locator(".capability tbody tr").last).to_contain_text("<i>id</i>")
        expect(page.get_by_role("img", name="Yield of first tests")).to_be_visible()
        page.get_by_role("link", name="VDD").click()
        for chart in ["Histogram", "Control chart"]:
            expect(page.locator(":target").get_by_role("img", name=chart)).to_be_in_viewport()
        expect(page.locator(":target")).to_contain_text("max 1.9 V")

    def test_a_lot_report_leads_with_its_failed_units_and_links_to_their_reports(self):
        store = "a store #1 50%"
        self.run_unit("good", "--lot", "L1", store=store)
        self.run_unit(SERIAL, "--lot", "L1", "--inject", "vcc-overcurrent", store=store, status=1)
        for out in [[], ["--out", "new/pages"]]:
            page = self.open(self.dmdhil("report", *out, store=store)["report"])
            expect(page.locator(".headline")).to_contain_text("1 of 2 units failed")
            link = page.get_by_role("link", name=SERIAL)
            expect(link).to_be_in_viewport()
            link.click()
            expect(page.locator("h1")).to_have_text(SERIAL)
            expect(page.locator(".verdict")).to_contain_text("FAIL")

    def test_the_evidence_prints_as_a_test_report(self):
        (self.folder / "life.yaml").write_text(LIFE)
        runs = [self.run_unit(it, "--lot", "L1", "--operator", "night shift", suite="life.yaml") for it in ["A", SERIAL]]
        expect(self.open(runs[0]["report"]).locator(".skipped")).to_contain_text("does not hold")
        evidence = self.dmdhil("evidence", "--suite", "life", "--lab", "Optics lab\nBuilding 2", "--report-id", 'R-7 "é"')
        page = self.open(evidence["report"])
        expect(page.locator(".departures")).to_contain_text("waiver 17")
        expect(page.get_by_role("img", name="Array temperature")).to_be_visible()

        page.emulate_media(media="print")
        text = subprocess.run(["pdftotext", "-layout", "-", "-"], input=page.pdf(format="A4"), capture_output=True, check=True)
        sheets = text.stdout.decode().split("\f")[:-1]
        for number, sheet in enumerate(sheets, 1):
            self.assertRegex(sheet, rf'Test report R-7 "é"\s+{number} ?/ ?{len(sheets)}')
            self.assertIn("SIMULATED", sheet)
        self.assertRegex(sheets[-1], re.compile("Sign-off.*Authorised by.*End of report", re.DOTALL))
        journal = evidence["tests"][0]["units"][0]["provenance"]["journal"]
        for words in ["Optics lab", "night shift", journal, runs[0]["digests"]["suite"]]:
            self.assertIn(words, "".join(sheets))

    def test_a_comparison_names_its_regression(self):
        for unit in range(2):
            self.run_unit(f"A{unit}", "--board-rev", "A", suite="board-regression")
            self.run_unit(f"B{unit}", "--board-rev", AWKWARD[3], "--inject", "lane-late", suite="board-regression", status=1)
        found = self.dmdhil("compare", "--baseline", "A", "--candidate", AWKWARD[3], "--out", "pages", status=1)
        page = self.open("pages/comparison.html")
        expect(page.locator("h1")).to_have_text(f"Revision {AWKWARD[3]} against A")
        expect(page.locator(".headline")).to_contain_text(found["regressions"][0]["name"])
        expect(page.locator(".notice")).to_contain_text("the sample is too small")

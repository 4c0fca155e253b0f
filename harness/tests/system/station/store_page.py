"""The page of a store, with one soak under way and one whose process dies."""

from browser import expect, look, main, running, visiting

RUN = "run --device DLP3944-Q1 --fixture sim"
LIFE = """
suite: life
steps:
  - use: power-up
  - use: thermal-soak
    with: {temperature: 85 °C, duration: 1000 h, every: 10 min, read_at: [500 h]}
    steps: [{use: supply-currents}]
"""
ODD = "SN/<i>&#1"


def store_page(browser, folder):
    (folder / "life.yaml").write_text(LIFE)
    (folder / "quick.yaml").write_text("suite: incoming\nsteps: [{use: power-up}]\n")
    for unit in [f"{ODD} --lot L1 --inject vdd-overcurrent", f"{ODD.lower()} --lot L1", "SN-2 --lot L2"]:
        with running(folder, f"{RUN} quick.yaml --serial {unit}") as process:
            process.communicate()
    soak = f"{RUN} life.yaml --sim-speed 1000 --lot L2 --serial"
    with (
        running(folder, f"{soak} SN-3"),
        running(folder, f"{soak} SN-4") as doomed,
        visiting(browser, folder, "serve") as (page, server),
    ):
        cards, rows = page.locator("#under-way article"), page.locator("tbody tr")
        expect(cards.filter(has_text="holding 85")).to_have_count(2)
        page.reload()
        doomed.kill()
        expect(rows.filter(has_text="SN-4")).to_contain_text("ENDED")
        expect(page.locator("#dead article")).to_contain_text("SN-4")
        expect(cards).to_have_count(1)
        for fact in ["SIMULATED", "of 1000 h", "array 8", "after 500 h", "Expected end"]:
            expect(cards).to_contain_text(fact)
        page.reload()
        look(page, "store")

        page.get_by_label("Lot").fill("l1")
        page.get_by_label("Verdict").select_option("fail")
        page.get_by_role("button", name="Search").click()
        expect(rows).to_have_count(1)
        rows.get_by_role("link", name=ODD).click()
        expect(rows.locator(".verdict")).to_have_text(["✔ PASS", "✘ FAIL"])
        look(page, "unit")
        rows.last.get_by_role("link", name="Report").click()
        expect(page.locator("body")).to_contain_text("VDD.parked_current")

        page.go_back()
        page.get_by_role("link", name="dmdhil results").click()
        expect(cards).to_be_visible()
        server.terminate()
        expect(page.get_by_text("NO CONNECTION")).to_be_visible()
        expect(cards).to_be_hidden()


main(store_page)

"""What the tests of both pages need: a dmdhil that serves, and a tab that notices trouble."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

PICTURES = Path(sys.argv[1]) if len(sys.argv) > 1 else None
WIDE, NARROW = {"width": 1400, "height": 900}, {"width": 360, "height": 740}
expect.set_options(timeout=120_000)


@contextlib.contextmanager
def running(folder, line):
    command = [os.environ["DMDHIL"], *line.split()]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def visiting(browser, folder, line):
    """Gives a tab that shows the page of the command `line`, and its process."""
    with running(folder, f"{line} --listen 127.0.0.1:0") as process, browser.new_context(viewport=WIDE) as context:
        url, troubles = re.search(r"http://\S+", process.stderr.readline())[0], []
        page = context.new_page()
        page.on("pageerror", lambda error: troubles.append(error))
        page.on("request", lambda request: request.url.startswith((url, "data:")) or troubles.append(request.url))
        page.goto(url)
        yield page, process
        assert not troubles, f"script errors, or requests to elsewhere: {troubles}"


def look(page, name):
    """Checks that the page fits a wide screen and a narrow one."""
    for size, ending in [(NARROW, "-narrow"), (WIDE, "")]:
        page.set_viewport_size(size)
        if PICTURES:
            page.screenshot(path=PICTURES / f"{name}{ending}.png", full_page=True)
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], f"{name}{ending} is too wide"


def main(*tests):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path="/usr/bin/chromium")
        for test in tests:
            with tempfile.TemporaryDirectory() as folder:
                test(browser, Path(folder))
    print(f"{len(tests)} passed, 0 failed")

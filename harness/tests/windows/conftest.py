"""A user's folder, with spaces and non-Latin letters in its name, in which dmdhil.exe is installed and run."""

import json
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

BUILT = Path(os.environ["DMDHIL"])


class Desk:
    def __init__(self, folder):
        self.folder, self.started = folder, []
        self.program = folder / "программа x" / BUILT.name
        self.program.parent.mkdir(parents=True)
        for file in [BUILT, *BUILT.parent.glob("*.dll")]:
            shutil.copy(file, self.program.parent)
        shutil.copy(BUILT.with_name("append.exe"), folder)

    def write(self, name, text):
        """As Notepad saves it."""
        (self.folder / name).write_text(text if isinstance(text, str) else json.dumps(text), newline="\r\n")

    def start(self, line, *more):
        # A command that is still running keeps the files that it has.
        for name in ["output", "log"]:
            (self.folder / name).unlink(missing_ok=True)
        with open(self.folder / "output", "w") as output, open(self.folder / "log", "w") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": log}
            self.started.append(
                subprocess.Popen(["wine", self.program, *line.split(), *more], cwd=self.folder, **streams)
            )
        return self.started[-1]

    def json(self, line, *more, status=0):
        assert self.start(line, *more, "--json").wait(300) == status, self.read("log") + self.read("output")[:2000]
        return json.loads(self.read("output"))

    def read(self, name):
        path = self.folder / name
        return path.read_text(errors="replace") if path.exists() else ""

    def wait_for(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not (found := condition()):
            assert time.monotonic() < deadline, self.read("log")
            time.sleep(0.05)
        return found


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path / "测试 линия 1")
    yield desk
    for process in desk.started:
        process.kill()
        process.wait()
    shutil.rmtree(desk.program.parent)

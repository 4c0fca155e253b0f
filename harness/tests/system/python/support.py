"""The binary, in a scratch folder."""

import json
import os
import subprocess
import tempfile
import unittest
from pathlib import Path

DMDHIL = os.environ["DMDHIL"]


class Case(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory(prefix="a földer ")))

    def write(self, name, content):
        (self.folder / name).write_text(content if isinstance(content, str) else json.dumps(content), encoding="utf-8")

    def start(self, *arguments):
        command = [DMDHIL, "--json", "--store", "store", *map(str, arguments)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(command, cwd=self.folder, encoding="utf-8", **pipes)

    def dmdhil(self, *arguments, typed="", status=0):
        process = self.start(*arguments)
        output, errors = process.communicate(typed, timeout=300)
        self.assertEqual(process.returncode, status, errors + output[:600])
        return json.loads(output)


def named(items, name):
    return [item for item in items if item["name"] == name][-1]

"""What a user's function can do, and all the ways in which it can go wrong. The module is not installed."""

import hashlib
import signal
import textwrap
import time

from support import Case, named

UNIT = ["s.yaml", "--device", "DLP3944-Q1", "--fixture", "f.yaml"]


class Module(Case):
    def prepare(self, body, head="", step=None, **options):
        self.write("f.yaml", "format: 1\nstation: bare\nhardware: sim\nbridge: {}")
        self.write("mine.py", f"import dmdhil\n{head}\ndef main(step):\n" + textwrap.indent(body, "    "))
        python = {"use": "python", "with": {"file": "mine.py", **options}, **(step or {})}
        self.write("s.yaml", {"suite": "mine", "steps": [{"use": "power-up"}, python]})

    def run_unit(self, status=0, typed=""):
        run = self.dmdhil("run", *UNIT, "--serial", "Ü-1", status=status, typed=typed)
        self.assertEqual((run["steps"][-1]["name"], run["steps"][-1]["verdict"]), ("power-down", "pass"))
        return run, named(run["steps"], "python")

    def test_a_function_records_all_kinds_of_result(self):
        body = """
print("µ from print"); os.system("echo from a child; cat")
step.measure("leak", 150, "mA", max=step.numbers["most"] * 1000, uncertainty=1, note=step.serial)
step.measure("logic", step.conditions["temperature"].value if step.socket else 0)
step.measure("luminance", 90, "cd/m²")
step.check("label", step.ask("Label?") == step.values["label"] and not step.confirm("Scratched?"))
step.instruct("Close the lid")
step.text("firmware", "2.10")
step.progress(0.5, "half")
step.series("Warm-up", range(5000), [float("nan"), *range(4999)], "lx", x_unit="ms")
step.attach("raw.bin", bytes(range(256)) * 4000)
step.attach(__file__)
step.note(step.conditions["logic"].label)
"""
        expect = [{"name": "firmware", "equals": "2.10"}, {"name": "luminance", "min": "80 cd/m²"}]
        values = {"most": "0.2 A", "label": "007"}
        self.prepare(body, "import os", {"at": {"logic": "min"}}, values=values, expect=expect)
        run, step = self.run_unit(typed="007\nn\n\n")
        leak = named(step["measurements"], "leak")
        self.assertEqual(
            [leak[it] for it in ["value", "unit", "max", "uncertainty", "note"]], [0.15, "A", 0.2, 1e-3, "Ü-1"]
        )
        self.assertEqual(named(step["measurements"], "luminance")["unit"], "cd/m²")
        self.assertIn("min", step["notes"])
        self.assertIn("It printed: µ from print\nfrom a child", step["notes"])
        script = (self.folder / "mine.py").read_bytes()
        self.assertIn(hashlib.sha256(script).hexdigest(), step["notes"][0])
        self.assertEqual(run["digests"]["script mine.py"], hashlib.sha256(script).hexdigest())
        report = self.folder / run["report"]
        self.assertEqual((report.parent / "attachments/1-raw.bin").read_bytes(), bytes(range(256)) * 4000)
        self.assertEqual((report.parent / "attachments/2-mine.py").read_bytes(), script)
        self.assertIn("Warm-up", report.read_text(encoding="utf-8"))

    def test_only_a_measurement_fails_the_unit(self):
        good = "step.measure('x', 1)\n"
        for body, status, reason in [
            ("step.measure('x', 3, 'V', max=2)", 1, "x 3 V (limit ≤ 2 V)"),
            ("step.check('sealed', False, note='it leaks')", 1, "sealed: it leaks"),
            (good + "1 / 0", 3, "mine.py: ZeroDivisionError: division by zero (line 5)"),
            (good + "assert False", 3, "AssertionError"),
            (good + "raise SystemExit(0)", 3, "SystemExit"),
            (good + "return False", 3, "returned False"),
            (good + "yield", 3, "returned <generator"),
            (good + "__import__('os')._exit(0)", 3, "before it was done"),
            (good + "__import__('ctypes').string_at(0)", 3, "SIGSEGV"),
            (good + "t = Thread(target=lambda: 1 / 0); t.start(); t.join()", 3, "ZeroDivisionError"),
            (good + "Timer(0.5, lambda: step.check('late', False)).start()", 3, "this step has ended"),
            ("def (", 3, "SyntaxError"),
            ("pass", 3, "nothing was measured"),
            ("step.measure('x', float('nan'), max=2)", 3, "not a finite number"),
            ("step.measure('x', 1, max=float('nan'))", 3, "leave it out"),
            ("step.measure('x', None)", 3, "TypeError"),
            ("step.check('x', 'FAIL')", 3, "needs True or False"),
            ("step.ask('Anyone?')", 3, "no answer"),
        ]:
            with self.subTest(body):
                self.prepare(body, "from threading import Thread, Timer")
                self.assertIn(reason, self.run_unit(status)[0]["reason"])

    def test_the_suite_s_folder_may_have_files_of_any_name(self):
        self.prepare("step.measure('x', 1)")
        for name in ["dmdhil.py", "queue.py", "json.py"]:
            self.write(name, "raise SystemExit('the wrong one')")
        self.run_unit()

    def test_a_missing_file_function_or_python_is_refused_when_planning(self):
        for options, cause in [
            ({"file": "other.py"}, "cannot read"),
            ({"function": "mian"}, "has no function `mian`"),
            ({"interpreter": "./venv/python"}, "there is no program"),
        ]:
            self.prepare("pass", **options)
            self.assertIn(cause, self.dmdhil("check", *UNIT, status=2)["error"])

    def test_a_function_tidies_up_however_its_step_is_ended(self):
        body = "try:\n    open('began', 'w'); time.sleep(600)\nfinally:\n    open('tidied', 'w')"
        for ending in [None, signal.SIGTERM, signal.SIGKILL]:
            with self.subTest(ending):
                self.prepare(body, "import time", longest_silence="10 min" if ending else "5 s")
                process = self.start("run", *UNIT, "--serial", "1")
                self.wait_for("began")
                if ending:
                    process.send_signal(ending)
                output = process.communicate(timeout=120)[0]
                self.assertIn({None: "it has hung", signal.SIGTERM: "aborted", signal.SIGKILL: ""}[ending], output)
                self.wait_for("tidied")

    def wait_for(self, name):
        deadline = time.monotonic() + 60
        while not (self.folder / name).exists():
            self.assertLess(time.monotonic(), deadline, f"no file {name}")
            time.sleep(0.02)
        (self.folder / name).unlink()

    def test_a_kept_program_serves_many_units_and_starts_afresh_after_an_error(self):
        body = """
steps.append(step)
if step.serial == "C":
    steps[0].measure("late", 1)
step.measure("served", len(steps), note=step.socket)
"""
        self.prepare(body, "steps = []", keep_running=True)
        self.start("station", *UNIT, "--lot", "L1", "--terminal").communicate("A\nB\nC\nD\n", timeout=300)
        runs = self.dmdhil("runs")["runs"]
        self.assertEqual([run["verdict"] for run in runs], ["pass", "pass", "error", "pass"])
        self.assertIn("this step has ended", runs[2]["reason"])
        served = named(self.dmdhil("report")["measurements"], "served")
        self.assertEqual([served["count"], served["lowest"], served["highest"]], [3, 1, 2])

"""What a `python` step starts: it loads the user's file, and calls a function of it for each step."""

from __future__ import annotations

import _thread
import atexit
import importlib.util
import io
import json
import os
import queue
import signal
import sys
import threading
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

from dmdhil import Step

FORMAT = 1


class Link:
    """The lines to and from dmdhil. It takes standard input and output away from the user's code and its libraries."""

    def __init__(self) -> None:
        self._input = os.fdopen(os.dup(0), "rb")
        self._output = os.fdopen(os.dup(1), "wb")
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr
        if isinstance(sys.stderr, io.TextIOWrapper):
            sys.stderr.reconfigure(encoding="utf-8", errors="backslashreplace", write_through=True)
        self._messages: queue.Queue[Any] = queue.Queue()
        self._lock = threading.Lock()
        self._step: int | None = None
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        for line in self._input:
            self._messages.put(json.loads(line))
        # dmdhil has given up on the step, or has died. The user's `finally` blocks should still run.
        if self._step is not None:
            if sys.platform == "win32":
                _thread.interrupt_main()
            else:
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        self._messages.put(None)

    def next_step(self) -> Any:
        """The next `start`, or None when there will be no more."""
        message = self._messages.get()
        if message is None:
            return None
        if message["start"]["format"] != FORMAT:
            sys.exit(f"this module reads format {FORMAT}, and dmdhil has sent {message['start']['format']}")
        self._step = message["start"]["id"]
        return message["start"]

    def answer(self) -> Any:
        message = self._messages.get()
        if message is None:
            raise KeyboardInterrupt
        return message["answer"]

    def send(self, step: int, kind: str, content: Any) -> None:
        line = json.dumps({kind: content}, allow_nan=False).encode() + b"\n"
        with self._lock:
            # A `Step` that was kept must not put one unit's results into the next one's record.
            if step != self._step:
                raise RuntimeError("this step has ended")
            if kind in ("done", "error"):
                self._step = None
            self._output.write(line)
            self._output.flush()


def load(path: Path) -> ModuleType:
    """Imports the file. It can import its neighbours, and its `if __name__ == "__main__"` does not run."""
    sys.path.insert(0, str(path.parent))
    name = path.stem if path.stem not in sys.modules else f"_step_{path.stem}"
    specification = importlib.util.spec_from_file_location(name, path)
    if specification is None or specification.loader is None:
        sys.exit(f"{path.name} is not a Python file")
    module = sys.modules[name] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def explain(error: BaseException, path: Path) -> str:
    """The exception, and the last line of the user's file that led to it."""
    own = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename) == path]
    where = f" (line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}".rstrip(": ") + where


class Threads:
    """Python only prints an exception in a thread. That thread may have owed a measurement that fails the unit."""

    def __init__(self) -> None:
        self._errors: list[BaseException] = []
        threading.excepthook = self._keep
        # The first to be registered runs last, after every thread has ended and the user's code has tidied up.
        atexit.register(self._exit)

    def _keep(self, crash: threading.ExceptHookArgs) -> None:
        if crash.exc_value is not None and not isinstance(crash.exc_value, SystemExit):
            self._errors.append(crash.exc_value)
            traceback.print_exception(crash.exc_type, crash.exc_value, crash.exc_traceback)

    def check(self) -> None:
        if self._errors:
            raise self._errors[0]

    def _exit(self) -> None:
        if self._errors:
            os._exit(1)


def serve(link: Link, path: Path) -> None:
    module, threads = None, Threads()
    while (start := link.next_step()) is not None:

        def send(kind: str, content: Any, step: int = start["id"]) -> None:
            link.send(step, kind, content)

        try:
            module = module or load(path)
            result = getattr(module, start["function"])(Step(start, send, link.answer))
            threads.check()
            if result is not None:
                # Whoever returns False means the unit to fail, and it must not pass instead.
                raise TypeError(f"`{start['function']}` returned {result!r}; record results with `measure` or `check`")
        except BaseException as error:
            traceback.print_exc()
            send("error", explain(error, path))
            return
        send("done", start["id"])


def main() -> None:
    serve(Link(), Path(sys.argv[1]).resolve())

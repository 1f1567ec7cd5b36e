"""The parent's side of a fit. A thread cannot be killed and would slow predictions, so it runs in a process."""

import json
import subprocess
import sys
import threading
from contextlib import suppress
from typing import IO, Self, cast

from app.settings import Settings


class FitProcess:
    """A child process that fits one training's model. It starts on entering a `with` block and is killed on exit.

    Once `wait` is true, it has a `model_file`, an `error`, or neither if it was cut short.
    Both sides speak in lines of JSON.
    """

    def __init__(self, settings: Settings, training_id: str) -> None:
        self.progress = 0.0
        self.model_file: bytes | None = None
        self.error: str | None = None
        self._order = {
            "training_id": training_id,
            "database_url": settings.sqlalchemy_url.render_as_string(hide_password=False),
            "engine": settings.engine,
        }
        self._reader = threading.Thread(target=self._read_messages, name="fit-reader", daemon=True)

    def __enter__(self) -> Self:
        # -P keeps a folder called `app` in the working directory from being imported in our place.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "app.training.child"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            process_group=0,
        )
        self._reader.start()
        # The pipe keeps the password off the command line, and stays open as a sign that the parent lives.
        pipe = cast(IO[bytes], self._process.stdin)
        with suppress(BrokenPipeError):
            pipe.write(json.dumps(self._order).encode() + b"\n")
            pipe.flush()
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._reader.join()
        with suppress(BrokenPipeError):
            self._process.__exit__(None, None, None)

    def wait(self, seconds: float) -> bool:
        """Whether the fit has ended, after waiting at most this long."""
        self._reader.join(seconds)
        return not self._reader.is_alive()

    def _read_messages(self) -> None:
        """Take in the child's progress until it sends its outcome or its pipe closes. It runs in a thread."""
        for line in cast(IO[bytes], self._process.stdout):
            if not line.endswith(b"\n"):  # Killed in the middle of a message.
                return
            match json.loads(line):
                case {"progress": progress}:
                    self.progress = max(self.progress, progress)
                case {"model_file": text}:
                    self.model_file = text.encode()
                    return
                case {"error": error}:
                    self.error = error
                    return

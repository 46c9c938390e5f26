"""What one call needs besides its data: a job, a console and a temporary folder."""

import os
import re
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ._native import Job, UsageError
from ._source import Path

_SECONDS_BETWEEN_LOG_LINES = 10.0
_SECONDS_BETWEEN_REDRAWS = 0.2


class Console:
    """Shows a job's events on stderr: 1 for notes and progress, 2 for each step as well."""

    def __init__(self, verbose: int, folder: str) -> None:
        self._verbose = verbose
        self._folder = folder + os.sep
        self._redraws = "ipykernel" in sys.modules or (bool(sys.stderr) and sys.stderr.isatty())
        self._shown_at = time.monotonic()
        self._drawn = 0

    def note(self, text: str) -> None:
        self._line(f"note: {text}", level=1)

    def log(self, text: str) -> None:
        self._line(text, level=2)

    def progress(self, stage: str, done: int, total: int) -> None:
        pause = _SECONDS_BETWEEN_REDRAWS if self._redraws else _SECONDS_BETWEEN_LOG_LINES
        if done >= total:
            self.clear()
        elif self._verbose and time.monotonic() - self._shown_at >= pause:
            self._shown_at = time.monotonic()
            text = f"{stage}: {done} of {total} ({done / total:.0%})"
            if self._redraws:
                print(f"\r{text:{self._drawn}}", end="", file=sys.stderr, flush=True)
                self._drawn = max(self._drawn, len(text))
            else:
                self._line(text, level=1)

    def clear(self) -> None:
        if self._drawn:
            print(f"\r{'':{self._drawn}}\r", end="", file=sys.stderr, flush=True)
            self._drawn = 0

    def _line(self, text: str, level: int) -> None:
        if self._verbose >= level:
            self.clear()
            print(text.replace(self._folder, ""), file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Session:
    job: Job
    # Tables in memory pass through here to the library's readers, as files called X, Y or M.
    folder: str


@contextmanager
def open_session(
    memory: int | str | None, threads: int | None, work_dir: Path | None, verbose: int
) -> Iterator[Session]:
    if threads is not None and threads < 1:
        raise UsageError(f"threads is {threads}\n  what to do: give at least 1, or None for all")
    if work_dir is not None:
        os.makedirs(work_dir, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="sgimc-stream-", dir=work_dir) as folder:
        console = Console(verbose, folder)
        try:
            yield Session(Job(_bytes(memory), threads, work_dir, console), folder)
        except ValueError as error:
            if folder in str(error):
                error.args = (str(error).replace(folder + os.sep, ""),)
            raise
        finally:
            console.clear()


def allow_many_open_files() -> None:
    """A large store has more shards than the usual soft limit of 1,024 open files."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


def _bytes(size: int | str | None) -> int | None:
    if size is None:
        return None
    match = re.fullmatch(r"(\d+\.?\d*) *(?:([KMGT])I?)?B?", str(size).strip().upper())
    if match is None:
        raise UsageError(f"memory is {size!r}\n  what to do: give a size such as '512M' or '4G'")
    return int(float(match[1]) * 1024 ** " KMGT".index(match[2] or " "))

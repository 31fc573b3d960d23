"""Progress bars on standard error: a line for each chain of the rung that is being sampled."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from rich import progress as bars
from rich.console import Console

from bayesid.posterior.effort import Progress, silent

#: A shorter run needs no estimate of its time.
_LONG_SECONDS = 15


@cache
def error_console() -> Console:
    """One for all that is shown on standard error, so that a table and bars can share it."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def progress_bars(shown: bool, title: str) -> Iterator[Progress]:
    """Where standard error is no terminal, a plain line marks each posterior instead."""
    console = error_console()
    if not shown:
        yield silent
    elif console.is_terminal or console.is_jupyter:
        live = _Bars(console, title)
        with live.display:
            yield live
    else:
        yield _Lines(console, title)


class _Lines(Progress):
    def __init__(self, console: Console, title: str) -> None:
        self.console, self.title = console, title

    def __call__(self, label: str, chain: int, done: int, total: int) -> None:
        if done == total and not chain:
            self.console.print(f"{self.title}: {label}, {total} draws a chain")

    def status(self, text: str) -> None:
        self.console.print(f"{self.title}: {text}")

    def expect(self, seconds: float) -> None:
        if seconds > _LONG_SECONDS:
            time = f"{seconds / 60:.0f} minutes" if seconds > 100 else f"{round(seconds, -1):.0f} s"
            self.console.print(f"{self.title}: about {time}, and longer if chains mix slowly.")


class _Bars(_Lines):
    def __init__(self, console: Console, title: str) -> None:
        super().__init__(console, title)
        self.display = bars.Progress(
            bars.TextColumn("{task.description}"),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeRemainingColumn(),
            console=console,
            transient=True,
            redirect_stdout=False,
        )
        self._label, self._chains = "", dict[int, bars.TaskID]()
        self._heading = self.display.add_task(title, total=None)

    def status(self, text: str) -> None:
        self.display.update(self._heading, description=f"{self.title}: {text}")

    def __call__(self, label: str, chain: int, done: int, total: int) -> None:
        if label != self._label:
            for task in self._chains.values():
                self.display.remove_task(task)
            self._label, self._chains = label, {}
        if chain not in self._chains:
            description = f"{self.title}: {label}, chain {chain + 1}"
            self._chains[chain] = self.display.add_task(description, total=total)
        self.display.update(self._chains[chain], completed=done)

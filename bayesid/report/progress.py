"""Progress on standard error: bars and a table on a terminal, and a few plain lines in a log."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from rich import progress as bars
from rich.console import Console
from rich.live import Live

from bayesid.diagnosis.verdicts import Findings
from bayesid.posterior.effort import Progress, silent
from bayesid.report.terminal import table_so_far
from bayesid.support import clock
from bayesid.support.formats import listed

#: Shorter work needs no estimate of its time, and no line in a log.
_LONG_SECONDS = 15


@cache
def error_console() -> Console:
    """One for all that is shown on standard error, so that a table and bars can share it."""
    return Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def results_so_far() -> Iterator[Callable[[Findings], None]]:
    """A function that shows the verdicts so far. A log gets a line only when they change."""
    console, logged = error_console(), Counter[str]()

    def show(table: Findings) -> None:
        nonlocal logged
        counts = Counter(str(table.verdict(name)) for name in table.values)
        if not any(finding.verdicts for finding in table.findings.values()):
            return
        if console.is_terminal:
            live.update(table_so_far(table, console.width), refresh=True)
        elif counts != logged:
            console.print(f"So far: {listed(f'{n} {verdict}' for verdict, n in counts.items())}.")
            logged = counts

    with Live(console=console, transient=True, redirect_stdout=False) as live:
        yield show


@contextmanager
def progress_bars(shown: bool, title: str) -> Iterator[Progress]:
    """Where standard error is no terminal, a slow step writes a plain line now and then."""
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
        self.console, self.title, self._logged_at = console, title, clock.now()

    def __call__(self, label: str, chain: int, done: int, total: int) -> None:
        self.status(f"{label}, chain {chain + 1} has {done:,} of {total:,} draws")

    def status(self, text: str) -> None:
        if clock.now() > self._logged_at + _LONG_SECONDS:
            self.console.print(f"{self.title}: {text}")
            self._logged_at = clock.now()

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

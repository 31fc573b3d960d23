"""Progress bars on standard error: a line for each chain of the rung that is being sampled."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from bayesid.posterior.sampling import Progress, silent


@contextmanager
def progress_bars(shown: bool, title: str) -> Iterator[Progress]:
    """Where standard error is no terminal, a plain line marks each finished chain instead."""
    if not shown:
        yield silent
        return
    console = Console(stderr=True, markup=False, highlight=False)
    live = console.is_terminal or console.is_jupyter
    display = bars.Progress(
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    chains: dict[int, tuple[str, bars.TaskID]] = {}

    def update(label: str, chain: int, done: int, total: int) -> None:
        description = f"{title}: {label}, chain {chain + 1}"
        if not live:
            if done == total:
                console.print(f"{description}: {total} draws")
            return
        if chain in chains and chains[chain][0] != label:
            for _, task in chains.values():
                display.remove_task(task)
            chains.clear()
        if chain not in chains:
            chains[chain] = label, display.add_task(description, total=total)
        display.update(chains[chain][1], completed=done)

    if not live:
        yield update
        return
    with display:
        display.add_task(title, total=None)
        yield update

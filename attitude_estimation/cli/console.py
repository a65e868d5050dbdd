"""What commands show in the terminal. Users' text is never read as markup."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import rich.progress
import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from attitude_estimation.evaluation.report.content import (
    Finding,
    Table,
    cell_text,
    printable,
    worst_first,
)

_STYLES = {"problem": "bold red", "warning": "bold yellow", "good": "bold green", "note": "dim"}
_PIPE_WIDTH = 400  # in a file or a pipe, lines stay whole for grep


class Bar:
    """One task of a progress display."""

    def __init__(self, display: rich.progress.Progress, task: rich.progress.TaskID) -> None:
        self._display = display
        self._task = task

    def advance(self, amount: float = 1) -> None:
        self._display.advance(self._task, amount)

    def update(
        self,
        completed: float | None = None,
        total: float | None = None,
        description: str | None = None,
    ) -> None:
        text = None if description is None else printable(description)
        self._display.update(self._task, completed=completed, total=total, description=text)


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Bar]:
    """A bar that goes away at the end, and is not drawn at all outside a terminal."""
    console = _console(stderr=True)
    with rich.progress.Progress(
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        rich.progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        disable=not console.is_terminal,
    ) as display:
        yield Bar(display, display.add_task(printable(description), total=total))


def table(content: Table) -> None:
    shown = rich.table.Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for index, column in enumerate(content.columns):
        justify: rich.console.JustifyMethod = "right" if content.is_numeric(index) else "left"
        shown.add_column(Text(printable(column)), justify=justify, overflow="fold")
    for row in content.rows:
        shown.add_row(*(Text(cell_text(cell)) for cell in row))
    console = _console()
    console.print(Text(f"\n{printable(content.title)}", "bold"))
    console.print(shown)
    if content.note:
        console.print(Text(printable(content.note), "dim"))
    console.print()


def findings(verdict: Iterable[Finding]) -> None:
    shown = rich.table.Table.grid(padding=(0, 1))
    shown.add_column(no_wrap=True)
    shown.add_column(overflow="fold")
    for finding in worst_first(verdict):
        words = Text.assemble(printable(finding.text), " ", (printable(finding.advice), "bold"))
        shown.add_row(Text(f"{finding.level.capitalize()}:", _STYLES[finding.level]), words)
    console = _console()
    for line in console.render_lines(shown, pad=False):
        text = Text.assemble(*((part.text, part.style or "") for part in line))
        text.rstrip()
        console.print(text)


def say(text: str) -> None:
    _console().print(Text(printable(text)), soft_wrap=True)


def notice(text: str) -> None:
    _console(stderr=True).print(
        Text.assemble(("Note: ", "yellow"), printable(text)), soft_wrap=True
    )


def wrote(*paths: Path) -> None:
    """Name the outputs, one a line."""
    for path in paths:
        say(f"Wrote {path}")


def _console(stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    return console

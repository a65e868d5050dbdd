"""report.html: one file that needs no network, runs no script, and stays under 5 MB."""

import base64
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from attitude_estimation import __version__
from attitude_estimation.evaluation.report import plots
from attitude_estimation.evaluation.report.content import (
    Finding,
    Table,
    cell_text,
    printable,
    worst_first,
)
from attitude_estimation.files import write_text
from attitude_estimation.settings import Settings, dump_settings

_MAX_BYTES = 4_800_000  # of the body; the rest of 5 MB is for the head and the list of sections
_MAX_CHARACTERS = 2000
_MAX_CODE_CHARACTERS = 50_000
_MAX_FINDINGS = 40
_MAX_ROWS = 400
_MAX_SECTIONS = 40


class Report:
    """A page that leads with its findings, followed by whatever is added, in order."""

    def __init__(self, title: str, subtitle: str = "", findings: Iterable[Finding] = ()) -> None:
        self.title = title
        self.subtitle = subtitle
        self.findings = list(findings)
        self._blocks: list[tuple[str, dict[str, Any]]] = []  # a macro of the template, arguments
        self._sections: list[str] = []

    def section(self, title: str, text: str = "") -> None:
        self._sections.append(_clip(title, 80))
        self._add("heading", title=_clip(title), number=len(self._sections))
        if text:
            self.text(text)

    def text(self, text: str) -> None:
        self._add("paragraph", text=_clip(text))

    def code(self, text: str) -> None:
        self._add("code", text=_clip(text, _MAX_CODE_CHARACTERS))

    def settings(self, settings: Settings) -> None:
        text = _clip(dump_settings(settings), _MAX_CODE_CHARACTERS)
        self._add("folded", title="Settings that differ from the defaults", text=text)

    def table(self, table: Table) -> None:
        self._add(
            "table",
            title=_clip(table.title),
            columns=[_clip(column) for column in table.columns],
            numeric=[table.is_numeric(column) for column in range(len(table.columns))],
            rows=[[_clip(cell_text(cell)) for cell in row] for row in table.rows[:_MAX_ROWS]],
            hidden=max(0, len(table.rows) - _MAX_ROWS),
            note=_clip(table.note),
        )

    @contextmanager
    def figure(
        self, caption: str, rows: int = 1, columns: int = 1, x_label: str = "", share_x: bool = True
    ) -> Iterator[list[Any]]:
        """Matplotlib axes to draw on, row by row. Their labels make one legend."""
        with plots.canvas(rows, columns, x_label, share_x) as figure:
            yield list(figure.axes)
            image = base64.b64encode(plots.to_png(figure)).decode()
        self._add("figure", caption=_clip(caption), image=image)

    def write(self, folder: Path) -> Path:
        path = folder / "report.html"
        write_text(path, self._render())
        return path

    def _add(self, macro: str, **arguments: Any) -> None:
        self._blocks.append((macro, arguments))

    def _render(self) -> str:
        import jinja2

        templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        macros = templates.get_template("blocks.html").module
        findings = worst_first(self.findings)
        verdict = {
            "findings": [
                (f.level, _clip(f.text), _clip(f.advice)) for f in findings[:_MAX_FINDINGS]
            ],
            "hidden": max(0, len(findings) - _MAX_FINDINGS),
        }
        body, room = [], _MAX_BYTES
        for macro, arguments in [("verdict", verdict), *self._blocks]:
            markup = getattr(macros, macro)(**arguments)
            size = len(markup.encode()) + 1
            if size <= room:
                body.append(markup)
                room -= size
        return templates.get_template("page.html").render(
            title=_clip(self.title, 200),
            subtitle=_clip(self.subtitle),
            sections=self._sections[:_MAX_SECTIONS],
            body=body,
            left_out=len(self._blocks) + 1 - len(body),
            version=__version__,
        )


def _clip(text: str, limit: int = _MAX_CHARACTERS) -> str:
    return printable(text if len(text) <= limit else f"{text[:limit]}...")

"""McClure's search: from the wanted outputs back to the cheapest set of steps that gives them."""

import ast
import textwrap
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

from attitude_estimation.errors import InputError

_LIBRARIES = {"np", "math"}


def names_in(node: ast.AST) -> list[str]:
    """The variables in some code, which leaves out the functions that it calls."""
    called = {id(call.func) for call in ast.walk(node) if isinstance(call, ast.Call)}
    found = [n for n in ast.walk(node) if isinstance(n, ast.Name) and id(n) not in called]
    found.sort(key=lambda name: (name.lineno, name.col_offset))
    return list(dict.fromkeys(name.id for name in found if name.id not in _LIBRARIES))


@dataclass(frozen=True)
class Step:
    """A few lines of NumPy, a statement a line. `cost` is in arithmetic operations."""

    comment: str
    code: str
    gives: tuple[str, ...]
    cost: float
    assumes: tuple[str, ...] = ()  # facts, or "not" and a fact

    @cached_property
    def _tree(self) -> ast.Module:
        return ast.parse("\n".join(self._lines))

    @property
    def _lines(self) -> list[str]:
        return [line for line in textwrap.dedent(self.code).splitlines() if line.strip()]

    @cached_property
    def assigns(self) -> set[str]:
        names = (node for node in ast.walk(self._tree) if isinstance(node, ast.Name))
        return {name.id for name in names if isinstance(name.ctx, ast.Store)}

    @cached_property
    def needs(self) -> tuple[str, ...]:
        return tuple(name for name in names_in(self._tree) if name not in self.assigns)

    def holds(self, facts: Collection[str]) -> bool:
        return all(
            (assumption.removeprefix("not ") in facts) != assumption.startswith("not ")
            for assumption in self.assumes
        )

    def lines_for(self, wanted: Collection[str]) -> list[str]:
        """The code, less the lines that serve only what nobody wants."""
        writes = {}
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Assign | ast.AugAssign):
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                written = names_in(target)
                written = written if isinstance(target, ast.Tuple) else written[:1]
                writes[node.lineno] = (set(written), set(names_in(node)))
        live = set(self.gives) & set(wanted)
        for _ in writes:
            live = live.union(*(used for changed, used in writes.values() if changed & live))
        dead = {number for number, (changed, _) in writes.items() if not changed & live}
        return [line for number, line in enumerate(self._lines, 1) if number not in dead]


@dataclass(frozen=True)
class Plan:
    steps: tuple[Step, ...]  # in the order to run them
    arguments: tuple[str, ...]
    outputs: tuple[str, ...]

    @property
    def cost(self) -> float:
        return sum(step.cost for step in self.steps)

    def lines(self) -> list[str]:
        wanted = set(self.outputs).union(*(step.needs for step in self.steps))
        lines: list[str] = []
        for step in self.steps:
            lines += ["", *(f"# {line}" for line in textwrap.wrap(step.comment, 90))]
            lines += step.lines_for(wanted)
        return lines


def plan(
    library: Sequence[Step], facts: Collection[str], outputs: Sequence[str], askable: Sequence[str]
) -> Plan:
    """The cheapest plan. What no step supplies becomes an argument, if it is in `askable`."""
    usable = [step for step in library if step.holds(facts)]
    supplied = {name for step in usable for name in step.gives}
    external = [name for name in askable if name not in supplied]
    plans = []
    for chosen in _covers(usable, tuple(outputs), set(external), ()):
        try:
            steps = _ordered([step for step in usable if step in chosen])
        except CycleError:
            continue
        needed = {name for step in steps for name in step.needs}
        plans.append(Plan(steps, tuple(n for n in external if n in needed), tuple(outputs)))
    if not plans:
        raise InputError(f"No set of steps gives {', '.join(outputs)} with these options.")
    return min(plans, key=lambda candidate: candidate.cost)


def _covers(
    usable: Sequence[Step], wanted: tuple[str, ...], known: set[str], chosen: tuple[Step, ...]
) -> Iterator[tuple[Step, ...]]:
    """Every set of steps that gives each wanted quantity, and each that they need, once."""
    missing = tuple(name for name in wanted if name not in known)
    if not missing:
        yield chosen
        return
    for step in usable:
        if missing[0] in step.gives and known.isdisjoint(step.gives):
            more = known.union(step.gives)
            yield from _covers(usable, missing + step.needs, more, (*chosen, step))


def _ordered(steps: Sequence[Step]) -> tuple[Step, ...]:
    """Each step after those it needs, and otherwise as in the library."""
    source = {name: step for step in steps for name in step.gives}
    sorter = TopologicalSorter({s: [source[n] for n in s.needs if n in source] for s in steps})
    sorter.prepare()
    ready: list[Step] = []
    order = []
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()], key=steps.index)
        order.append(ready.pop(0))
        sorter.done(order[-1])
    return tuple(order)

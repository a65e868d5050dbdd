"""A model after loading: its sizes, and its parts as Python source with fixed names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

Shape = tuple[int, ...]
Pattern = tuple[tuple[int | None, ...], ...]  # a matrix's zeros and ones; None for other entries

# The arguments that a model's functions may take besides inputs and parameters, in order.
VARIABLES = ("z", "x", "dx", "origin", "w", "v", "t")


def constant_name(parameter: str) -> str:
    return f"MODEL_{parameter.upper()}"


@dataclass(frozen=True)
class Function:
    name: str
    arguments: tuple[str, ...]
    source: str
    cost: float = 100
    pattern: Pattern | None = None

    def call(self, **renamed: str) -> str:
        return f"{self.name}({', '.join(renamed.get(name, name) for name in self.arguments)})"


def define(
    name: str, arguments: Sequence[str], summary: str, body: Sequence[str], cost: float = 100
) -> Function:
    lines = [f'"""{summary}"""', *body]
    source = "\n".join(f"    {line}".rstrip() for line in "\n".join(lines).splitlines())
    return Function(
        name, tuple(arguments), f"def {name}({', '.join(arguments)}):\n{source}\n", cost
    )


@dataclass(frozen=True)
class Sensor:
    """Its functions are measure_NAME, innovation_NAME, noisy_innovation_NAME, noise_NAME,
    and those of jacobian_NAME and noise_jacobian_NAME that the model has."""

    name: str
    reading_size: int
    size: int  # of the innovation
    noise_size: int
    additive: bool  # its noise adds to the innovation
    subset: tuple[int, ...] | None
    every: int


@dataclass
class System:
    name: str
    description: str
    state: Sequence[str]
    error: Sequence[str]
    error_state: bool
    unit_norm: Sequence[range]
    parameters: Mapping[str, float]
    period: float
    steps: int
    symbolic: bool
    inputs: dict[str, Shape] = field(default_factory=dict)
    noise_size: int = 0
    additive: bool = True  # the process noise adds to the error
    sensors: list[Sensor] = field(default_factory=list)
    functions: dict[str, Function] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)  # the Jacobians that were not derived
    preamble: str = ""  # what plain functions bring along from the model's file

    @property
    def size(self) -> int:
        """The side of the covariance matrix."""
        return len(self.error)

    def add(self, x: str, dx: str) -> str:
        """Code for a state moved by an error."""
        return self.functions["add_error"].call(x=x, dx=dx) if self.error_state else f"{x} + {dx}"

    def take(self, x: str, origin: str) -> str:
        """Code for the error that leads from one state to another."""
        if self.error_state:
            return self.functions["take_error"].call(x=x, origin=origin)
        return f"{x} - {origin}"

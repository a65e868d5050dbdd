"""Generated functions as a Python module that needs only NumPy."""

import re
from collections.abc import Iterable, Sequence

from attitude_estimation.generator.assembly import helpers
from attitude_estimation.generator.system import System, constant_name
from attitude_estimation.generator.text import WIDTH, fold

_JITABLE = """try:  # numba.njit can compile any function here; called directly, they are Python
    from numba.extending import register_jitable as jitable
except ImportError:

    def jitable(function):
        return function"""


def used_parameters(system: System, code: str) -> dict[str, float]:
    words = set(re.findall(r"\w+", code))
    constants = {constant_name(name): value for name, value in system.parameters.items()}
    return {name: value for name, value in constants.items() if name in words}


def module(
    system: System, manual: str, sources: Sequence[str], names: Iterable[str] = (), *, jitable: bool
) -> str:
    """The sources and the model's named functions, with all that they call."""
    called = helpers(system, [*sources, *(f"{name}()" for name in names)])
    decorator = "@jitable\n" if jitable else ""
    functions = [decorator + _folded(source) for source in (*sources, *called.values())]
    code = "\n\n\n".join(functions)
    constants = [f"{name} = {value!r}" for name, value in used_parameters(system, code).items()]
    preamble = system.preamble if jitable else system.preamble.replace("@jitable\n", "")
    imports = "import math\n\n" * ("math" in code + preamble) + "import numpy as np"
    head = "\n\n".join(filter(None, [f'"""{manual}\n"""', imports, "\n".join(constants)]))
    return "\n\n\n".join(filter(None, [head, _JITABLE * jitable, code, preamble])) + "\n"


def _folded(source: str) -> str:
    lines = []
    for line in source.splitlines():
        statement = re.fullmatch(r"( +)(return |[\w\[\], ]+ = )(.*)", line)
        if len(line) > WIDTH and statement:
            indent, start, value = statement.groups()
            lines += [f"{indent}{start}(", fold(f"{indent}    {value}", 0), f"{indent})"]
        else:
            lines.append(fold(line, 8) if line.startswith("def ") else line)
    return "\n".join(lines)

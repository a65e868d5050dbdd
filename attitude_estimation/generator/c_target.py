"""A filter as a C99 source file and its header."""

from collections.abc import Sequence

from attitude_estimation.generator.assembly import Entry, describe, helpers
from attitude_estimation.generator.c_translation import CFunction, Translator
from attitude_estimation.generator.python_target import used_parameters
from attitude_estimation.generator.system import System
from attitude_estimation.generator.text import fold


def files(system: System, manual: str, entries: Sequence[Entry], real: str) -> dict[str, str]:
    sources = {entry.function.name: entry.function.source for entry in entries}
    public = {name: f"{system.name}_{name}" for name in sources}
    sources |= helpers(system, list(sources.values()))
    translator = Translator(sources, public, real)
    prototypes = []
    for entry in entries:
        shapes = [quantity.shape for quantity in entry.arguments.values()]
        function = translator.translate(entry.function.name, shapes)
        prototypes.append(f"{_block_comment(_manual(entry))}\n{fold(function.signature)};")

    guard = f"{system.name.upper()}_H"
    header = [
        _block_comment(f"{manual}\n\nMatrices are flat arrays, row after row. None may overlap."),
        f"#ifndef {guard}\n#define {guard}",
        '#ifdef __cplusplus\nextern "C" {\n#endif',
        *prototypes,
        "#ifdef __cplusplus\n}\n#endif",
        "#endif",
    ]
    constants = [
        f"static const {real} {name} = {translator.literal(value)};"
        for name, value in used_parameters(system, "\n".join(sources.values())).items()
    ]
    source = [
        _block_comment(manual),
        f'#include "{system.name}.h"',
        "#include <math.h>",
        "\n".join(constants),
        *(_definition(f, f.name in public.values()) for f in translator.functions.values()),
    ]
    return {
        f"{system.name}.h": "\n\n".join(header) + "\n",
        f"{system.name}.c": "\n\n".join(filter(None, source)) + "\n",
    }


def _manual(entry: Entry) -> str:
    lines = [entry.summary]
    for name, quantity in {**entry.arguments, **entry.results}.items():
        ways = ["in"] * (name in entry.arguments) + ["out"] * (name in entry.results)
        lines.append(f"  {', '.join(ways):8} {describe(name, quantity)}")
    return "\n".join(lines)


def _block_comment(text: str) -> str:
    return "\n".join(["/*", *(f" * {line}".rstrip() for line in text.splitlines()), " */"])


def _definition(function: CFunction, public: bool) -> str:
    signature = fold(function.signature if public else f"static inline {function.signature}")
    body = map(fold, function.body)
    return "\n".join([f"/* {function.comment} */", signature, "{", *body, "}"])

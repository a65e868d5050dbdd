"""Steps that prediction and update share."""

import math
from collections.abc import Iterator, Sequence

from attitude_estimation.errors import InputError
from attitude_estimation.generator.engine import Step
from attitude_estimation.generator.options import Options
from attitude_estimation.generator.system import Pattern, System


def from_model(
    system: System, function: str, gives: str, comment: str, *assumes: str
) -> Iterator[Step]:
    """A call of one of the model's functions, if it has that one."""
    if function in system.functions:
        found = system.functions[function]
        code = f"{gives} = {found.call()}"
        yield Step(comment, code, tuple(gives.split(", ")), found.cost, assumes)


def new_state(system: System, comment: str, value: str, *assumes: str) -> Step:
    lines = [f"x_new = {value}"]
    for span in system.unit_norm:
        part = f"x_new[{span.start}:{span.stop}]"
        lines.append(f"{part} *= 1.5 - 0.5 * ({part} @ {part})")
    if system.unit_norm:
        comment += " One Newton step keeps rounding from changing a unit length."
    return Step(comment, "\n".join(lines), ("x_new",), 4 * len(system.state), assumes)


def covariance_from_factors(size: int, suffix: str = "") -> Step:
    code = f"P{suffix} = (U{suffix} * D{suffix}) @ U{suffix}.T"
    return Step("The covariance, from its factors.", code, (f"P{suffix}",), 2 * size**3, ("ud",))


def sigma_points(options: Options, size: int, noise: str, noise_size: int) -> Iterator[Step]:
    """The offsets and weights of the scaled unscented transform, with and without the noise."""
    alpha, beta, kappa = options.sigma_points
    if size + kappa <= 0:
        raise InputError(f"--unscented: KAPPA must be above -{size}, the size of the error.")
    for assumes, total in (("not augmented", size), ("augmented", size + noise_size)):
        count, scale = 2 * total + 1, alpha**2 * (total + kappa)
        code = f"""
            offsets = np.zeros(({count}, {size}))
            offsets[1:{size + 1}] = {math.sqrt(scale)!r} * cholesky(P)
            offsets[{total + 1}:{total + size + 1}] = -offsets[1:{size + 1}]
        """
        comment = f"{count} sigma points: the estimate, and a pair along each axis of P's factor."
        yield Step(comment, code, ("offsets",), size**3 / 3, ("ukf", assumes))
        code = f"""
            mean_weights = np.full({count}, {0.5 / scale!r})
            mean_weights[0] = {1 - total / scale!r}
            spread_weights = np.full({count}, {0.5 / scale!r})
            spread_weights[0] = {2 - total / scale - alpha**2 + beta!r}
        """
        comment = f"Their weights, for alpha = {alpha:g}, beta = {beta:g} and kappa = {kappa:g}."
        yield Step(comment, code, ("mean_weights", "spread_weights"), count, ("ukf", assumes))
    code = f"""
        noises = np.zeros(({count}, {noise_size}))
        noises[{size + 1}:{total + 1}] = {math.sqrt(scale)!r} * cholesky({noise})
        noises[{total + size + 1}:{count}] = -noises[{size + 1}:{total + 1}]
    """
    comment = f"The other pairs lie along the axes of {noise}'s factor."
    yield Step(comment, code, ("noises",), noise_size**3 / 3, ("ukf", "augmented"))


def written_out(
    result: str, left: str, outer: Pattern, middle: str, inner: Pattern, plus: str = ""
) -> tuple[str, int]:
    """Code and cost of left middle left' + plus, entry by entry, without the known zeros."""
    half = f"{left}{middle}"
    rows, columns = len(outer), len(inner)

    def products(row: int, others: Sequence[str | None]) -> list[str]:
        return [
            other if known == 1 else f"{left}[{row}, {k}] * {other}"
            for k, (known, other) in enumerate(zip(outer[row], others, strict=True))
            if known != 0 and other
        ]

    lines = [f"{half} = np.zeros(({rows}, {columns}))"]
    halves: list[list[str | None]] = [[None] * columns for _ in outer]
    for i in range(rows):
        for j in range(columns):
            column = [None if inner[k][j] == 0 else f"{middle}[{k}, {j}]" for k in range(columns)]
            terms = products(i, column)
            if terms:
                halves[i][j] = f"{half}[{i}, {j}]"
                lines.append(f"{half}[{i}, {j}] = {' + '.join(terms)}")
    lines.append(f"{result} = np.zeros(({rows}, {rows}))")
    for i in range(rows):
        for j in range(i, rows):
            terms = products(j, halves[i]) + ([f"{plus}[{i}, {j}]"] if plus else [])
            if terms:
                lines.append(f"{result}[{i}, {j}] = {' + '.join(terms)}")
                lines += [f"{result}[{j}, {i}] = {result}[{i}, {j}]"] if j > i else []
    code = "\n".join(lines)
    return code, code.count("*") + code.count("+")

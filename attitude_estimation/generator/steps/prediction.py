"""Steps that carry the estimate from one time to the next."""

from collections.abc import Iterator

from attitude_estimation.generator.engine import Step
from attitude_estimation.generator.options import Options
from attitude_estimation.generator.steps import common
from attitude_estimation.generator.system import Pattern, System


def facts(system: System, options: Options) -> set[str]:
    noise = options.process_noise or ("additive" if system.additive else "augmented")
    pattern = _noise_pattern(system, options)
    truths = {
        "augmented": options.kind == "ukf" and noise == "augmented",
        "additive model": system.additive,
        "propagated outside": options.external_propagation,
        "Q given": "Q" in options.arguments,
        "diagonal Q": all(
            entry == 0 for i, row in enumerate(pattern) for j, entry in enumerate(row) if i != j
        ),
    }
    return {options.kind, options.language, *(fact for fact, true in truths.items() if true)}


def library(system: System, options: Options) -> list[Step]:
    added = "Q" if system.additive else "Q_effective"
    return [
        *_model(system),
        *_effective_noise(system, options),
        *_extended(system, added),
        *_factored(system),
        *common.sigma_points(options, system.size, "Q", system.noise_size),
        *_unscented(system, added),
    ]


def _dense(size: int) -> Pattern:
    return ((None,) * size,) * size


def _noise_pattern(system: System, options: Options) -> Pattern:
    known = None if "Q" in options.arguments else system.functions["process_noise"].pattern
    return known or _dense(system.noise_size)


def _model(system: System) -> Iterator[Step]:
    for function, gives, comment, *assumes in (
        ("propagate", "x_propagated", "Propagate the estimate.", "not propagated outside"),
        ("process_noise", "Q", "The process noise.", "not Q given"),
        ("transition", "F", "How an error carries over to the next step."),
        ("noise_effect", "G", "How the noise reaches the error."),
        ("linearize", "F, G", "How an error carries over, and how the noise reaches it."),
    ):
        yield from common.from_model(system, function, gives, comment, *assumes)


def _effective_noise(system: System, options: Options) -> Iterator[Step]:
    n, p = system.size, system.noise_size
    comment = "The effective process noise, G Q G'"
    yield Step(f"{comment}.", "Q_effective = G @ Q @ G.T", ("Q_effective",), 2 * n * p * (n + p))
    effect = system.functions.get("noise_effect")
    if effect and effect.pattern:
        noise = _noise_pattern(system, options)
        code, cost = common.written_out("Q_effective", "G", effect.pattern, "Q", noise)
        yield Step(f"{comment}, without its zero terms.", code, ("Q_effective",), cost, ("c",))


def _extended(system: System, added: str) -> Iterator[Step]:
    n = system.size
    comment = "Propagate the covariance, F P F' + Q"
    code = f"""
        grown = F @ P @ F.T + {added}
        P_new = 0.5 * (grown + grown.T)
    """
    yield Step(f"{comment}, and keep it symmetric.", code, ("P_new",), 4 * n**3, ("ekf",))
    transition = system.functions.get("transition")
    if transition and transition.pattern:
        code, cost = common.written_out("P_new", "F", transition.pattern, "P", _dense(n), added)
        if cost < 2 * n**3:  # a dense product reads better as a loop
            yield Step(f"{comment}, without its zero terms.", code, ("P_new",), cost, ("ekf", "c"))
    yield common.new_state(system, "The new estimate.", "x_propagated.copy()", "not ukf")


def _factored(system: System) -> Iterator[Step]:
    n, p = system.size, system.noise_size
    gives = ("noise_axes", "noise_variances")
    comment = "The noise, as independent parts along axes of the error."
    for code, cost, *assumes in (
        (f"noise_axes = np.eye({n})", n, "diagonal Q", "additive model"),
        ("noise_axes = G.copy()", n, "diagonal Q", "not additive model"),
    ):
        code += "\nnoise_variances = np.diag(Q)"
        yield Step(comment, code, gives, cost, ("ud", *assumes))
    code = "noise_axes, noise_variances = ud_factors(Q)"
    yield Step(comment, code, gives, p**3, ("ud", "additive model"))
    code = """
        Q_axes, noise_variances = ud_factors(Q)
        noise_axes = G @ Q_axes
    """
    yield Step(comment, code, gives, p**3 + 2 * n * p * p, ("ud", "not additive model"))

    code = f"""
        rows = np.zeros(({n}, {n + p}))
        rows[:, 0:{n}] = F @ U
        rows[:, {n}:{n + p}] = noise_axes
        row_weights = np.zeros({n + p})
        row_weights[0:{n}] = D
        row_weights[{n}:{n + p}] = noise_variances
        U_new = np.eye({n})
        D_new = np.zeros({n})
        for j in range({n - 1}, -1, -1):
            weighted = row_weights * rows[j]
            D_new[j] = weighted @ rows[j]
            if D_new[j] > 0.0:
                for i in range(j):
                    U_new[i, j] = (weighted @ rows[i]) / D_new[j]
                    rows[i] -= U_new[i, j] * rows[j]
    """
    comment = "Thornton's propagation: weighted Gram-Schmidt on the rows of [F U, noise axes]."
    yield Step(comment, code, ("U_new", "D_new"), 2 * n * n * (2 * n + p), ("ud",))
    yield common.covariance_from_factors(n, "_new")


def _unscented(system: System, added: str) -> Iterator[Step]:
    n = system.size
    for assumes, function, total, plus in (
        ("not augmented", system.functions["propagate"], n, f" + {added}"),
        ("augmented", system.functions["noisy_propagate"], n + system.noise_size, ""),
    ):
        count = 2 * total + 1
        code = f"""
            errors = np.zeros(({count}, {n}))
            for i in range({count}):
                point = {system.add("x", "offsets[i]")}
                moved = {function.call(x="point", w="noises[i]")}
                errors[i] = {system.take("moved", "x_propagated")}
        """
        comment = "Propagate each point, and take its error from the propagated estimate."
        yield Step(comment, code, ("errors",), count * function.cost, ("ukf", assumes))
        code = f"""
            deviations = errors - mean_error
            grown = (deviations.T * spread_weights) @ deviations{plus}
            P_new = 0.5 * (grown + grown.T)
        """
        comment = f"Their spread{', with the noise,' if plus else ''} is the new covariance."
        yield Step(comment, code, ("P_new",), 2 * count * n * n, ("ukf", assumes))
    code = "mean_error = mean_weights @ errors"
    yield Step("Their mean.", code, ("mean_error",), 4 * n * n, ("ukf",))
    moved = system.add("x_propagated", "mean_error")
    yield common.new_state(system, "Move the estimate to the mean.", moved, "ukf")

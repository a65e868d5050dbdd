"""Steps that correct the estimate with one measurement."""

from collections.abc import Iterator

from attitude_estimation.generator.engine import Step
from attitude_estimation.generator.options import Options
from attitude_estimation.generator.steps import common
from attitude_estimation.generator.system import Sensor, System


def facts(sensor: Sensor, options: Options) -> set[str]:
    additive = sensor.additive or options.diagonal_r
    noise = options.measurement_noise or ("additive" if additive else "augmented")
    truths = {
        "augmented": options.kind == "ukf" and noise == "augmented",
        "subset": sensor.subset is not None,
        "R given": "R" in options.arguments,
        "diagonal R": options.diagonal_r,
        "joseph": options.joseph,
    }
    return {options.kind, options.language, *(fact for fact, true in truths.items() if true)}


def library(system: System, sensor: Sensor, options: Options) -> list[Step]:
    n, m = system.size, sensor.size
    R = "R" if sensor.additive else "R_effective"
    return [
        *_model(system, sensor),
        common.covariance_from_factors(n),
        *common.sigma_points(options, n, "R", sensor.noise_size),
        *_unscented(system, sensor, R),
        *_linearized(n, m, R),
        *_all_at_once(n, m, R),
        *_one_at_a_time(n, m, R),
        *_factored(n, m, R),
        *_gain_afterwards(n, m, R),
        common.new_state(system, "Correct the estimate.", system.add("x", "dx")),
    ]


def _model(system: System, sensor: Sensor) -> Iterator[Step]:
    for function, gives, comment, *assumes in (
        ("innovation", "y", "The innovation.", "not ukf"),
        ("noise", "R", "The measurement noise.", "not R given"),
        ("jacobian", "H", "How an error shows in the measurement."),
        ("noise_effect", "M", "How the noise shows in the measurement."),
    ):
        yield from common.from_model(system, f"{function}_{sensor.name}", gives, comment, *assumes)
    m, r = sensor.size, sensor.noise_size
    code = "R_effective = M @ R @ M.T"
    yield Step("The effective measurement noise.", code, ("R_effective",), 2 * m * r * (m + r))
    code = f"seen = np.array({[int(index) for index in sensor.subset or ()]})"
    comment = "The measurement sees these components of the error directly."
    yield Step(comment, code, ("seen",), 0, ("subset",))
    code = f"H = np.eye({system.size})[seen]"
    yield Step("H picks them.", code, ("H",), m * system.size, ("subset",))


def _unscented(system: System, sensor: Sensor, R: str) -> Iterator[Step]:
    n, m = system.size, sensor.size
    for assumes, name, total, plus in (
        ("not augmented", "innovation", n, f" + {R}"),
        ("augmented", "noisy_innovation", n + sensor.noise_size, ""),
    ):
        function, count = system.functions[f"{name}_{sensor.name}"], 2 * total + 1
        code = f"""
            misses = np.zeros(({count}, {m}))
            for i in range({count}):
                point = {system.add("x", "offsets[i]")}
                misses[i] = {function.call(x="point", v="noises[i]")}
            y = mean_weights @ misses
            deviations = y - misses
        """
        comment = "The innovation is the mean of those of the points."
        yield Step(comment, code, ("y", "deviations"), count * function.cost, ("ukf", assumes))
        code = f"S = (deviations.T * spread_weights) @ deviations{plus}"
        yield Step("Its covariance.", code, ("S",), 2 * count * m * m, ("ukf", assumes))
    code = "Pxy = (offsets.T * spread_weights) @ deviations"
    yield Step("Its covariance with the error.", code, ("Pxy",), 4 * n * n * m, ("ukf",))

    code = f"""
        P_new = P.copy()
        dx = np.zeros({n})
        K = np.zeros(({n}, {m}))
        nis = 0.0
        y_left = y.copy()
        S_left = S.copy()
        cross_left = Pxy.T.copy()
        mixture = np.eye({m})
        for j in range({m}):
            inverse = 1.0 / S_left[j, j]
            dx += cross_left[j] * (y_left[j] * inverse)
            P_new -= np.outer(cross_left[j], cross_left[j]) * inverse
            K += np.outer(cross_left[j], mixture[j]) * inverse
            nis += y_left[j] * y_left[j] * inverse
            for k in range(j + 1, {m}):
                share = S_left[k, j] * inverse
                y_left[k] -= share * y_left[j]
                S_left[k] -= share * S_left[j]
                cross_left[k] -= share * cross_left[j]
                mixture[k] -= share * mixture[j]
    """
    comment = "Scalar updates: use each component, and take what it explains out of the later ones."
    gives = ("P_new", "dx", "K", "nis")
    yield Step(comment, code, gives, 3 * m * n * n, ("ukf", "diagonal R"))


def _linearized(n: int, m: int, R: str) -> Iterator[Step]:
    comment = "Covariance of the error with the innovation."
    yield Step(comment, "Pxy = P @ H.T", ("Pxy",), 2 * n * n * m, ("not ukf",))
    yield Step(comment, "Pxy = P[:, seen].copy()", ("Pxy",), n * m, ("not ukf", "subset"))
    comment = "Covariance of the innovation."
    yield Step(comment, f"S = H @ Pxy + {R}", ("S",), 2 * n * m * m, ("not ukf",))
    yield Step(comment, f"S = Pxy[seen] + {R}", ("S",), m * m, ("not ukf", "subset"))


def _all_at_once(n: int, m: int, R: str) -> Iterator[Step]:
    whole = "not diagonal R"
    code = "K = solve(S, Pxy.T).T.copy()"
    yield Step("The Kalman gain, Pxy / S.", code, ("K",), m**3 / 3 + 2 * n * m * m, (whole,))
    yield Step("The correction.", "dx = K @ y", ("dx",), 2 * n * m, (whole,))
    comment = "The normalized innovation squared."
    yield Step(comment, "nis = y @ solve(S, y)", ("nis",), m**3 / 3 + 2 * m * m, (whole,))
    code = """
        shrunk = P - K @ Pxy.T
        P_new = 0.5 * (shrunk + shrunk.T)
    """
    comment = "Shrink the covariance, and keep it symmetric."
    yield Step(comment, code, ("P_new",), 2 * n * n * m, (whole, "not joseph", "not ud"))
    code = f"""
        kept = np.eye({n}) - K @ H
        shrunk = kept @ P @ kept.T + K @ {R} @ K.T
        P_new = 0.5 * (shrunk + shrunk.T)
    """
    comment = "Shrink the covariance in Joseph's form, which holds for any gain."
    yield Step(comment, code, ("P_new",), 4 * n**3 + 4 * n * n * m, (whole, "joseph"))


def _one_at_a_time(n: int, m: int, R: str) -> Iterator[Step]:
    plain = "P_new -= np.outer(cross, cross) * inverse"
    joseph = f"""weights = cross * inverse
                kept = np.eye({n}) - np.outer(weights, H[j])
                shrunk = kept @ P_new @ kept.T + np.outer(weights, weights) * {R}[j, j]
                P_new = 0.5 * (shrunk + shrunk.T)"""
    by_index = ("P_new[seen[j]].copy()", "cross[seen[j]]", "dx[seen[j]]")
    by_product = ("P_new @ H[j]", "H[j] @ cross", "H[j] @ dx")
    for (cross, variance, explained), shrink, cost, *assumes in (
        (by_product, plain, 5 * n * n, "not joseph"),
        (by_index, plain, 3 * n * n, "not joseph", "subset"),
        (by_product, joseph, 4 * n**3, "joseph"),
    ):
        code = f"""
            P_new = P.copy()
            dx = np.zeros({n})
            nis = 0.0
            for j in range({m}):
                cross = {cross}
                inverse = 1.0 / ({variance} + {R}[j, j])
                residual = y[j] - {explained}
                dx += cross * (residual * inverse)
                nis += residual * residual * inverse
                {shrink}
        """
        form = ", in Joseph's form" if shrink is joseph else ""
        comment = f"R is diagonal, so each component is a scalar update{form}."
        yield Step(comment, code, ("P_new", "dx", "nis"), m * cost, ("ekf", "diagonal R", *assumes))


def _factored(n: int, m: int, R: str) -> Iterator[Step]:
    code = f"""
        R_axes, variances = ud_factors({R})
        H_apart = solve_triangular(R_axes, H)
        y_apart = solve_triangular(R_axes, y)
    """
    comment = "Turn the measurement into components whose noises are independent."
    gives = ("H_apart", "y_apart", "variances")
    yield Step(comment, code, gives, m * m * (m + n), ("ud", "not diagonal R"))
    for projection, residual, variance, cost, *assumes in (
        ("H_apart[j] @ U_new", "y_apart[j] - H_apart[j] @ dx", "variances[j]", 5),
        ("H[j] @ U_new", "y[j] - H[j] @ dx", f"{R}[j, j]", 5, "diagonal R"),
        ("U_new[seen[j]].copy()", "y[j] - dx[seen[j]]", f"{R}[j, j]", 3, "diagonal R", "subset"),
    ):
        code = f"""
            U_new = U.copy()
            D_new = D.copy()
            dx = np.zeros({n})
            nis = 0.0
            for j in range({m}):
                projected = {projection}
                cross = D_new * projected
                variance = {variance}
                for k in range({n}):
                    before = variance
                    variance += projected[k] * cross[k]
                    D_new[k] *= before / variance
                    share = projected[k] / before
                    for i in range(k):
                        entry = U_new[i, k]
                        U_new[i, k] -= share * cross[i]
                        cross[i] += entry * cross[k]
                residual = {residual}
                dx += cross * (residual / variance)
                nis += residual * residual / variance
        """
        comment = "Bierman's update of the factors, a component at a time. D cannot go negative."
        gives = ("U_new", "D_new", "dx", "nis")  # type: ignore[assignment]
        yield Step(comment, code, gives, cost * m * n * n, ("ud", *assumes))
    yield common.covariance_from_factors(n, "_new")


def _gain_afterwards(n: int, m: int, R: str) -> Iterator[Step]:
    comment = "The gain of the whole measurement, from the new covariance: P H' / R."
    assumes = ("not ukf", "diagonal R")
    yield Step(comment, f"K = P_new @ H.T / np.diag({R})", ("K",), 2 * n * n * m, assumes)
    code = f"K = P_new[:, seen] / np.diag({R})"
    yield Step(comment, code, ("K",), n * m, (*assumes, "subset"))

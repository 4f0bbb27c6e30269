"""Seeded synthetic markets and requests, from easy to hostile, each feasible by construction."""

import numpy as np

KINDS = ("factor", "wishart", "negative", "duplicates", "wide_volatilities", "singular")


def covariance(rng, n, kind="factor"):
    if kind == "wishart":
        draws = rng.standard_normal((n + 2, n))
    elif kind == "negative":
        draws = rng.standard_normal((3 * n + 5, 2)) @ rng.standard_normal((2, n))
        draws += 0.5 * rng.standard_normal(draws.shape)
    else:
        periods = max(3, n // 2) if kind == "singular" else 3 * n + 5
        loadings = 0.4 * rng.standard_normal((4, n))
        draws = rng.standard_normal((periods, 4)) @ loadings + 0.7 * rng.standard_normal((periods, n))
        draws += rng.standard_normal((periods, 1)) * rng.uniform(0.5, 1.5, n)
        if kind == "singular":
            draws[0] = rng.uniform(1, 2, n)  # One period moves all assets up, so no long-only mix is riskless.
        if kind == "duplicates" and n > 1:
            draws[:, 1] = draws[:, 0] + 10 ** rng.uniform(-8, -2) * rng.standard_normal(periods)
    draws /= np.linalg.norm(draws, axis=0)
    volatilities = 10 ** rng.uniform(-4, 0, n) if kind == "wide_volatilities" else rng.uniform(0.05, 0.4, n)
    matrix = draws.T @ draws * np.outer(volatilities, volatilities)
    return (matrix + matrix.T) / 2


def returns(rng, matrix):
    return np.sqrt(np.diag(matrix)) * rng.normal(0.3, 0.3, len(matrix))


def budgets(rng, n):
    """Equal, uniform on the simplex, or spread down to 1e-8."""
    shares = [np.ones(n), rng.dirichlet(np.ones(n)) + 1e-8, 10 ** rng.uniform(-8, 0, n)][rng.integers(3)]
    return shares / shares.sum()


def mixed_covariance(rng, sizes=(1, 2, 3, 5, 10, 20, 40, 80)):
    return covariance(rng, int(rng.choice(sizes)), rng.choice(KINDS))


def factor_model(rng, n, k):
    loadings = 0.3 * rng.standard_normal((n, k))
    loadings[:, 0] = rng.uniform(0.5, 1.5, n)
    mixing = np.eye(k) + 0.1 * rng.standard_normal((k, k)) / np.sqrt(k)
    mixing *= np.r_[0.16, rng.uniform(0.03, 0.1, k - 1)]
    return {
        "loadings": loadings,
        "factor_covariance": mixing.T @ mixing,
        "specific_variances": rng.uniform(0.1, 0.35, n) ** 2,
    }


def constraints_around(rng, weights):
    """Bounds and linear rows that `weights` meets."""
    n, limits = len(weights), {}
    if rng.random() < 0.7:
        limits["max_weights"] = np.minimum(1, weights * rng.uniform(1.02, 2, n) + rng.choice([0, 0.5 / n]))
    if rng.random() < 0.5:
        limits["min_weights"] = weights * rng.uniform(0, 0.98, n)
    if rng.random() < 0.6:
        limits["linear"] = []
        for _ in range(rng.integers(1, 4)):
            row = rng.standard_normal(n) if rng.random() < 0.5 else (rng.random(n) < 0.5) * 1.0
            level, room = row @ weights, rng.uniform(0.001, 0.05)
            sides = [{"min": level - room}, {"max": level + room}, {"min": level - room, "max": level + room}]
            sides.append({"min": level, "max": level})
            limits["linear"].append({"coefficients": row, **sides[rng.integers(4)]})
    return limits


def parity(matrix, shares):
    """The risk-budget portfolio by damped Newton steps, good to a few digits."""
    x = np.sqrt(shares / np.diag(matrix))
    for _ in range(200):
        step = np.linalg.solve(matrix * np.outer(x, x) + np.diag(shares), shares - x * (matrix @ x))
        x *= 1 + step / max(1, 1.5 * np.abs(step).max())
        if np.abs(step).max() < 1e-10:
            break
    return x / x.sum()


def risk_budget_request(rng):
    matrix = mixed_covariance(rng)
    return {"covariance": matrix, "budgets": budgets(rng, len(matrix))}


def rbmv_request(rng):
    matrix = mixed_covariance(rng)
    n, means = len(matrix), returns(rng, matrix)
    tilt = rng.dirichlet(np.ones(n)) * np.exp(rng.uniform(0, 3) * (means - means.max()) / (means.std() or 1))
    witness = 0.99 * tilt / tilt.sum() + 0.01 / n
    request = {"covariance": matrix, "expected_returns": means, "budgets": budgets(rng, n)}
    if rng.random() < 0.85:
        request["min_return"] = means @ witness - 1e-4 * np.abs(means).max() * rng.random()
    if rng.random() < 0.7:
        request["max_volatility"] = np.sqrt(witness @ matrix @ witness) * rng.uniform(1.0001, 1.05)
    if rng.random() < 0.3:
        request["constraints"] = constraints_around(rng, witness)
    return request


def floors_request(rng):
    matrix = mixed_covariance(rng)
    n, shares = len(matrix), budgets(rng, len(matrix))
    floors = shares * rng.choice([0.1, 0.5, 0.9, 0.999])
    if rng.random() < 0.3:
        floors[rng.random(n) < 0.3] = 0
    request = {"covariance": matrix, "min_budgets": floors, "risk_aversion": rng.choice([0.1, 1.0, 5.0])}
    if rng.random() < 0.85:
        request["expected_returns"] = returns(rng, matrix)
    if rng.random() < 0.5:
        request["current_weights"] = rng.dirichlet(np.ones(n)) * (rng.random(n) < 0.9)
        request["transaction_cost"] = 10 ** rng.uniform(-4, -1.5)
    if rng.random() < 0.5:
        request["constraints"] = constraints_around(rng, parity(matrix, shares))
    return request


def from_correlation(volatilities, lower_triangle):
    correlation = np.eye(len(volatilities))
    correlation[np.tril_indices(len(volatilities), -1)] = lower_triangle
    return (np.tril(correlation, -1).T + correlation) * np.outer(volatilities, volatilities)


# Da Costa, Riva and Targino's five-asset calibration. Their slides print the first mean as 0.5.
CALIBRATION = {
    "covariance": from_correlation([0.1, 0.2, 0.15, 0.08, 0.13], [0.2, 0.4, -0.2, 0.25, 0.4, -0.1, 0.5, 0.6, 0.3, 0.3]),
    "expected_returns": np.array([0.05, 0.12, 0.09, 0.05, 0.15]),
}


def market(rng, n, kind="factor"):
    matrix = covariance(rng, n, kind)
    return {"covariance": matrix, "expected_returns": returns(rng, matrix)}


def history(rng, periods, n):
    """Fat-tailed weekly returns."""
    return 0.002 + rng.standard_t(5, (periods, n)) @ np.linalg.cholesky(covariance(rng, n) / 90).T


def binding_targets(covariance, means, weights):
    """A higher return at a lower volatility than `weights` have, which RBMV must strain for."""
    sigma = np.sqrt(weights @ covariance @ weights)
    return {"min_return": means @ weights + 0.25 * means.std(), "max_volatility": 0.93 * sigma}


def fixed_point_case(rng, n, case):
    """Fassino and Uberti's experiment: budgets and start uniform on the simplex, one matrix in five near singular."""
    draws = rng.standard_normal((2 * n, n))
    if case % 5 == 4:
        draws[:, -1] = draws[:, :-1] @ rng.dirichlet(np.ones(n - 1)) + 1e-5 * draws[:, -1]
    return draws.T @ draws / (2 * n), rng.dirichlet(np.ones(n)), rng.dirichlet(np.ones(n))


def ragged(rng, returns, late=1 / 3, ended=0.0):
    """A copy in which a share of the assets list late, and a share end early. The first lives throughout."""
    returns, (periods, n) = returns.copy(), returns.shape
    for asset in 1 + rng.permutation(n - 1)[: round(late * n)]:
        returns[: rng.integers(periods // 10, periods * 7 // 10), asset] = np.nan
    for asset in 1 + rng.permutation(n - 1)[: round(ended * n)]:
        returns[rng.integers(periods * 9 // 10, periods) :, asset] = np.nan
    return returns

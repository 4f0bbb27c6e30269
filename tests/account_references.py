"""Plain references for an account: its target by CVXPY, and its lots by brute force and by SciPy's `milp`."""

import warnings

import cvxpy as cp
import numpy as np
from scipy.optimize import LinearConstraint, milp

from tests.ledger import TOLERANCE

METHODS = ("model", "min-variance", "mean-variance", "rbmv")


def target_bounds(ledger):
    """The lower and upper bounds of the target, with their defaults, and its total."""
    fields, stated = ledger.target, ledger.constraints
    model = ledger.column(fields.get("weights"), 0)
    total = stated.get("total_weight", model.sum() if "weights" in fields else 1)
    is_short = (model < 0) | (ledger.column(fields.get("signs"), 1) < 0)
    reach = max(1, total, np.abs(model).sum())
    lower = ledger.column(stated.get("min_weights"), np.nan)
    lower = np.where(np.isnan(lower), np.where(is_short, -reach, 0), lower)
    upper = ledger.column(stated.get("max_weights"), reach)
    affordable = 1 - ledger.request.get("min_cash", -np.inf) / ledger.value
    total = min(total, affordable)
    has_room = upper.sum() >= total
    lower, upper = ledger.clipped(lower), ledger.clipped(upper)
    if has_room:
        total = min(total, upper.sum())
    unsaleable = np.maximum(ledger.lowest * ledger.unit, np.minimum(lower, 0)).sum()
    if unsaleable <= (affordable if "min_cash" in ledger.request else 1):
        total = max(total, unsaleable)
    return lower, upper, total


def cvxpy_target(ledger):
    """The target of one of METHODS, without `signs` or `target_volatility`. None if the limits conflict."""
    fields = ledger.target
    method = fields.get("method", "model")
    lower, upper, total = target_bounds(ledger)
    values, vectors = np.linalg.eigh(ledger.covariance)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    x = cp.Variable(len(lower))
    # RBMV multiplies every limit through by the scale of its variable.
    scale = cp.Variable(nonneg=True) if method == "rbmv" else 1
    rules = [cp.sum(x) == total * scale, x >= lower * scale, x <= upper * scale]
    for limit in ledger.limits():
        if limit.coefficients is not None:
            level = limit.coefficients @ x
        elif limit.kind == "max_turnover":
            level = cp.norm1(x - ledger.before * scale)
        elif limit.kind == "max_gross":
            level = cp.norm1(x)
        elif limit.kind == "max_tracking_error":
            active = placed(ledger) @ x - np.array(ledger.request["benchmark_weights"]) * scale
            level = cp.norm(np.linalg.cholesky(ledger.market.covariance).T @ active)
        else:
            level = cp.norm(root @ x)
        rules.append(level <= limit.limit * scale if limit.side == "max" else level >= limit.limit * scale)
    earned = ledger.column(ledger.market.expected_returns, 0) @ x
    if "transaction_cost" in fields:
        earned -= fields["transaction_cost"] * cp.norm1(x - ledger.before * scale)
    if "min_return" in fields:
        rules.append(earned >= fields["min_return"] * scale)

    objective = cp.sum_squares(root @ x)
    if method == "model":
        model = ledger.column(fields["weights"], 0)
        asked = ledger.constraints.get("total_weight", model.sum())
        asked = min(asked, 1 - ledger.request.get("min_cash", -np.inf) / ledger.value)
        asked -= (ledger.lowest * ledger.unit)[len(ledger.assets) :].sum()
        objective = cp.norm(root @ (x - model * asked / model.sum()))
    elif method == "mean-variance" and "max_volatility" in fields:
        objective = -earned
    elif method == "rbmv":
        budgets = ledger.column(fields.get("budgets"), 1) * ~ledger.leaving * (upper > 0)
        (budgeted,) = budgets.nonzero()
        rules.append(budgets[budgeted] / budgets.sum() @ cp.log(x[budgeted]) >= -np.log(len(budgeted)))
    problem = cp.Problem(cp.Minimize(objective / np.sqrt(values.mean())), rules)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    if problem.status.startswith("infeasible"):
        return None
    return x.value / (scale.value if method == "rbmv" else 1)


def placed(ledger):
    """The matrix that spreads an account's weights over the whole market."""
    return np.equal.outer(ledger.market.assets, ledger.names) * 1.0


def options(ledger, at, aim, low, high):
    """The weights from `low` to `high` that one asset may end at, and the fees of each, as shares of the value.

    Staying put and closing are always offered, if allowed. With `aim` None, either side may be opened.
    """
    held, lot, unit = ledger.held[at], ledger.lots[at], ledger.unit[at]

    def in_lots_from(origin):
        counts = np.arange(np.ceil((low / unit - origin) / lot), np.floor((high / unit - origin) / lot) + 1)
        return (origin + lot * counts).round(9)

    finals = {held, 0.0, *(final for final in in_lots_from(held) if final * held > 0)}
    finals |= {final for final in in_lots_from(0) if final * held <= 0}
    if ledger.leaving[at]:
        finals = {ledger.lowest[at]}
    lower, upper = ledger.bounds()
    if (
        ledger.column(ledger.constraints.get("min_weights"), 0).min() < 0
    ):  # Only shorts can pay to pass the default cap.
        upper = np.minimum(upper, target_bounds(ledger)[1])
    found = []
    for final in sorted(finals):
        crosses = final * held < 0
        orders = [abs(size) for size in ([held, final] if crosses else [final - held]) if size]
        is_opened = crosses or abs(final) > abs(held)
        if is_opened and aim is not None and final * aim[at] <= 0:
            continue
        if any(size * ledger.prices[at] < ledger.least_order[at] for size in orders):
            continue
        if lower[at] - TOLERANCE <= final * unit <= upper[at] + TOLERANCE:
            found.append((final * unit, sum(ledger.fee(at, size) for size in orders) / ledger.value))
    return np.reshape(found, (-1, 2)).T


def brute_force(ledger, aim, low, high):
    """Every row of weights from `low` to `high` that keeps the hard limits."""
    choices = [options(ledger, at, aim, low[at], high[at]) for at in range(len(ledger.names))]
    grid = np.indices([len(weights) for weights, _ in choices]).reshape(len(choices), -1)
    spent = sum((weights + fees)[chosen] for (weights, fees), chosen in zip(choices, grid, strict=True))
    grid = grid[:, spent <= 1 - ledger.cash_floor(aim) / ledger.value + 1e-12]
    rows = np.column_stack([weights[chosen] for (weights, _), chosen in zip(choices, grid, strict=True)])
    for limit in ledger.limits():
        rows = rows[limit.excess(rows) <= TOLERANCE]
    return rows


def milp_lots(ledger, aim, reach=3, rounds=12):
    """The nearest weights that HiGHS finds within `reach` lots of the target, or None.

    One binary stands for each quantity. It takes no quadratic, so a limit on risk enters as tangent planes, and the
    later ones cut a little deeper, so that they end at weights that keep the limit.
    """
    span = reach * ledger.lots * ledger.unit + ledger.least_order / ledger.value
    choices = [options(ledger, at, aim, aim[at] - span[at], aim[at] + span[at]) for at in range(len(aim))]
    owner = np.repeat(np.arange(len(aim)), [len(weights) for weights, _ in choices])
    weights, fees = np.hstack(choices)
    one_each = np.equal.outer(np.arange(len(aim)), owner) * 1.0
    # In basis points, so that HiGHS's absolute tolerances are far below ours.
    rules = [LinearConstraint(one_each, 1, 1)]

    def at_most(row, limit):
        rules.append(LinearConstraint(1e4 * row, -np.inf, 1e4 * limit))

    def tangent(limit, point, depth):
        slope = ledger.covariance @ point
        if limit.kind == "max_tracking_error":
            slope = slope - ledger.benchmark_covariances
        level = limit.level(point)
        slope = slope / level
        at_most(slope[owner] * weights, limit.limit * (1 - depth) - level + slope @ point)

    at_most(weights + fees, 1 - ledger.cash_floor(aim) / ledger.value)
    curved = []
    for limit in ledger.limits():
        if limit.coefficients is not None:
            sign = 1 if limit.side == "max" else -1
            at_most(sign * limit.coefficients[owner] * weights, sign * limit.limit)
        elif limit.kind == "max_turnover":
            at_most(np.abs(weights - ledger.before[owner]), limit.limit)
        elif limit.kind == "max_gross":
            at_most(np.abs(weights), limit.limit)
        else:
            curved.append(limit)
            tangent(limit, aim, 0)
    errors = np.square(1e4 * (weights - aim[owner]))
    for attempt in range(rounds):
        settings = {"mip_rel_gap": 2e-3, "node_limit": 200}
        chosen = milp(errors, integrality=1, bounds=(0, 1), constraints=rules, options=settings).x
        if chosen is None:
            return None
        found = weights[chosen > 0.5]
        passed = [limit for limit in curved if limit.excess(found) > TOLERANCE]
        if not passed:
            return found
        for limit in passed:
            tangent(limit, found, 1e-5 * attempt**2)
    return None

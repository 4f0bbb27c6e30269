"""A request's risk model, from whichever of its four forms was sent: matched by name, and checked."""

from collections.abc import Sequence

import numpy as np

from riskbudget.core.arrays import Matrix
from riskbudget.core.covariance import Checked, check_covariance, check_factor_model
from riskbudget.errors import Fault, InvalidInput, quoted
from riskbudget.ingest.labels import Universe
from riskbudget.ingest.matrices import Table
from riskbudget.operations.histories import from_history
from riskbudget.operations.inputs import Factors, RiskInputs
from riskbudget.schemas.market import FactorModel, RiskFields

FORMS = ("covariance", "correlation", "factor_model", "history", "model")
ONE_FORM = "Give exactly one of covariance, volatilities with correlation, factor_model, history and model."
# A correlation's diagonal may miss 1 by this much, as one stored in single precision does.
UNIT_DIAGONAL = 1e-6


def has_risk_model(fields: RiskFields) -> bool:
    return fields.volatilities is not None or any(getattr(fields, form) is not None for form in FORMS)


def sole_form(fields: RiskFields) -> str:
    """The field that holds the risk model. There must be just one."""
    if (fields.volatilities is None) != (fields.correlation is None):
        lacking = "correlation" if fields.correlation is None else "volatilities"
        raise InvalidInput(f"volatilities and correlation come together, and {lacking} is missing.", f"/{lacking}")
    given = [form for form in FORMS if getattr(fields, form) is not None]
    if not given:
        raise InvalidInput(f"There is no risk model. {ONE_FORM}", "/covariance")
    if len(given) > 1:
        raise InvalidInput(f"There are two risk models, {given[0]} and {given[1]}. {ONE_FORM}", f"/{given[1]}")
    return given[0]


def read_risk(fields: RiskFields) -> RiskInputs:
    """The one risk model that the fields hold. `named_models` has those that they only name."""
    pointer = "/" + sole_form(fields)
    repair = fields.repair == "nearest"
    if fields.history is not None:
        return from_history(fields.history, fields.assets)
    if fields.factor_model is not None:
        return _from_factors(fields.factor_model, fields.assets, repair)
    table = fields.covariance or fields.correlation
    assert table is not None
    universe = Universe.first_named(len(table.values), fields.assets, table.columns, table.rows)
    matrix = universe.square(table, pointer)
    if fields.volatilities is not None:
        _require_unit_diagonal(matrix, table, universe)
    checked = _checked(matrix, table, universe, pointer, repair)
    risk = checked.risk
    if fields.volatilities is not None:
        scale = universe.vector(fields.volatilities, "/volatilities")
        usable = (scale == 0) | ((scale >= 1e-50) & (scale <= 1e50))
        universe.require(usable, fields.volatilities, "/volatilities", "must be 0, or positive from 1e-50 to 1e50")
        risk = risk.rescaled(scale)
    return RiskInputs(universe, risk, checked.condition_number, checked.warnings, pointer)


def _require_unit_diagonal(correlation: Matrix, table: Table, universe: Universe) -> None:
    is_off = np.abs(correlation.diagonal() - 1) > UNIT_DIAGONAL
    if is_off.any():
        at = int(is_off.argmax())
        raise InvalidInput(
            f"The correlation of {quoted(universe.names[at])} with itself is {correlation[at, at]:.9g}. Set it to 1.",
            "/correlation" + _place(table, universe, at, at),
        )


def _from_factors(model: FactorModel, assets: Sequence[str] | None, repair: bool) -> RiskInputs:
    at = "/factor_model"
    table = model.loadings
    inner = model.factor_covariance
    count, width = table.values.shape
    universe = Universe.first_named(count, assets, table.rows)
    try:
        factors = Universe.first_named(width, model.factors, table.columns, inner.columns, inner.rows, noun="factor")
    except InvalidInput as error:
        raise error.under(at) from None
    loadings = table.values[universe.order(table.rows, count, "rows", f"{at}/loadings")]
    loadings = loadings[:, factors.order(table.columns, width, "columns", f"{at}/loadings")]
    matrix = factors.square(inner, f"{at}/factor_covariance")
    of_factors = _checked(matrix, inner, factors, f"{at}/factor_covariance", repair)
    specific = universe.vector(model.specific_variances, f"{at}/specific_variances")
    universe.require(specific >= 0, model.specific_variances, f"{at}/specific_variances", "must not be negative")
    covariance = of_factors.risk.dense()
    try:
        checked = check_factor_model(loadings, covariance, specific, universe.given)
    except InvalidInput as error:
        raise error.under(at) from None
    # Dependent factors are harmless by themselves: only the assets' conditioning matters.
    warnings = (*(each for each in of_factors.warnings if each.code != "ill_conditioned"), *checked.warnings)
    named = Factors(factors.names, loadings, covariance)
    return RiskInputs(universe, checked.risk, checked.condition_number, warnings, at, named)


def _checked(matrix: Matrix, table: Table, universe: Universe, pointer: str, repair: bool) -> Checked:
    try:
        return check_covariance(matrix, universe.given, repair=repair)
    except InvalidInput as error:
        entry = [int(step) for step in error.errors[0].pointer.split("/")[1:]]
        error.errors = [Fault(pointer + (_place(table, universe, *entry) if entry else ""), error.detail)]
        raise


def _place(table: Table, universe: Universe, row: int, column: int) -> str:
    """Where an entry of the reordered matrix stood in what was sent."""
    rows = table.rows or table.columns
    if rows:
        columns = table.columns or rows
        row, column = rows.index(universe.names[row]), columns.index(universe.names[column])
    return table.locate(row, column)

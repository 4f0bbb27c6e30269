"""The replies that describe markets: estimates, and the list of named models."""

from datetime import datetime

from riskbudget.schemas.replies.base import Caveat, Matrix, MatrixWithGaps, ModelUsed, Reply, Vector
from riskbudget.schemas.replies.portfolios import Diagnostics


class EstimateDiagnostics(Diagnostics):
    """How the moments were estimated."""

    observations: int | None
    """How many periods of returns were used, with a history."""
    estimator: str | None
    """The estimator of the covariance, with a history."""
    shrinkage: float | None
    """The weight on the shrinkage target, from 0 to 1, if the estimator has one."""
    periods_per_year: float | None = None
    """The value in force, with a history."""
    file: dict[str, str] | None
    """How the file was read."""


class ReturnHistory(Reply):
    """The returns that were read from a file, ready to send as history."""

    returns: MatrixWithGaps
    """Simple returns, periods by assets, oldest first. Null where an asset has no value of its own."""
    dates: list[str] | None
    """One for each row, if the file has dates."""


class Estimates(Reply):
    """A market's moments."""

    assets: list[str]
    """The order of every array. Unnamed assets go by their positions."""
    covariance: Matrix
    """The covariance of the assets' returns. An estimate is scaled by periods_per_year."""
    expected_returns: Vector | None
    """As given, or else estimated from the history."""
    last_prices: list[float | None] | None = None
    """From a history of prices, to trade at. Null for an asset with no price at the end."""
    history: ReturnHistory | None
    """The returns and dates that were read, with include_history."""
    diagnostics: EstimateDiagnostics
    """How the moments were estimated, and how a file was read."""
    warnings: list[Caveat]
    """What the caller should know, although the answer stands."""
    model: ModelUsed | None = None
    """The named model that was used, if any."""


class ModelEntry(Reply):
    """A file in the service's folder of models."""

    name: str
    """What a request gives as its model."""
    bytes: int
    """The file's size, as it is stored."""
    modified: datetime
    """When the file was last changed, in UTC."""


class ModelList(Reply):
    """The named models, in the order of their names."""

    models: list[ModelEntry]
    """One entry for each model."""

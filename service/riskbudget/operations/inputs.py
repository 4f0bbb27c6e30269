"""A request's checked risk model, with what else came of reading it."""

from dataclasses import dataclass

from riskbudget.core.arrays import Matrix, Vector
from riskbudget.core.measures import Measure
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Notice
from riskbudget.ingest.labels import Universe
from riskbudget.ingest.series import Series


@dataclass(frozen=True)
class Factors:
    names: list[str]
    loadings: Matrix
    covariance: Matrix


@dataclass(frozen=True)
class RiskInputs:
    """What is costly to build, and so is shared by a batch's jobs. `pointer` is the field it came from."""

    universe: Universe
    risk: RiskModel
    condition_number: float
    warnings: tuple[Notice, ...]
    pointer: str
    factors: Factors | None = None
    # The rest comes from a history. `observations` counts the periods that the estimate used.
    series: Series | None = None
    means: Vector | None = None
    shrinkage: float | None = None
    observations: int | None = None

    def warnings_with(self, measure: Measure) -> tuple[Notice, ...]:
        """Scenarios are the periods common to all the assets, even where the covariance used more."""
        dropped = self.series.common.warnings if self.series is not None and measure.on_scenarios else ()
        return (*self.warnings, *(each for each in dropped if each not in self.warnings))

"""A request's checked risk model, with what else came of reading it."""

from dataclasses import dataclass, replace

from riskbudget.core.arrays import Indices, Matrix, Vector
from riskbudget.core.covariance import condition_number, conditioning_warnings
from riskbudget.core.lazy import cached_property
from riskbudget.core.measures import Measure
from riskbudget.core.risk_models import RiskModel
from riskbudget.errors import Notice
from riskbudget.ingest.labels import Universe
from riskbudget.ingest.series import Series
from riskbudget.schemas.replies import ModelUsed


@dataclass(frozen=True)
class Factors:
    """A factor model as the caller gave it, for the figures that a reply gives by factor."""

    names: list[str]
    loadings: Matrix
    covariance: Matrix


@dataclass(frozen=True)
class RiskInputs:
    """What is costly to build, and so is shared by a batch's jobs. `pointer` is the field it came from."""

    universe: Universe
    risk: RiskModel
    # From the check of the matrix. A part of the market is not checked again.
    checked_condition: float | None
    warnings: tuple[Notice, ...]
    pointer: str
    factors: Factors | None = None
    # The rest comes from a history. `observations` counts the periods that the estimate used.
    series: Series | None = None
    means: Vector | None = None
    shrinkage: float | None = None
    observations: int | None = None
    estimator: str | None = None
    # The named model that all this was read from, if any.
    source: ModelUsed | None = None

    @cached_property
    def condition_number(self) -> float:
        return condition_number(self.risk) if self.checked_condition is None else self.checked_condition

    def warnings_with(self, measure: Measure) -> tuple[Notice, ...]:
        """Scenarios are the periods common to all the assets, even where the covariance used more."""
        if self.series is None or not measure.on_scenarios:
            return self.warnings
        dropped = [each for each in self.series.common.warnings if each not in self.warnings]
        return (*self.warnings, *dropped)

    def only(self, assets: Indices, universe: Universe) -> "RiskInputs":
        """The same model of these assets alone, which `universe` names."""
        risk = self.risk.subset(assets)
        factors = self.factors
        return RiskInputs(
            universe,
            risk,
            None,
            self._warnings_about(universe, risk),
            self.pointer,
            None if factors is None else Factors(factors.names, factors.loadings[assets], factors.covariance),
            None if self.series is None else self.series.only(assets),
            None if self.means is None else self.means[assets],
            self.shrinkage,
            self.observations,
            self.estimator,
            self.source,
        )

    def _warnings_about(self, universe: Universe, risk: RiskModel) -> tuple[Notice, ...]:
        """Doubts about other assets do not concern these, and a part of a singular market may be sound."""
        kept: list[Notice] = []
        for warning in self.warnings:
            if warning.code == "ill_conditioned":
                kept += conditioning_warnings(risk, condition_number(risk))
            elif not warning.assets:
                kept.append(warning)
            elif not set(universe.names).isdisjoint(warning.assets):
                kept.append(replace(warning, assets=tuple(filter(universe.has, warning.assets))))
        return tuple(kept)

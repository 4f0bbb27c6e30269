"""Risk measures. Each is one module, and one name in the list below."""

from riskbudget.core.measures.cdar import Cdar
from riskbudget.core.measures.cvar import Cvar
from riskbudget.core.measures.evar import Evar
from riskbudget.core.measures.expectile import Expectile
from riskbudget.core.measures.gaussian import GaussianEs, GaussianVar
from riskbudget.core.measures.mad import Mad
from riskbudget.core.measures.max_drawdown import MaxDrawdown
from riskbudget.core.measures.measure import Measure
from riskbudget.core.measures.semi_deviation import SemiDeviation
from riskbudget.core.measures.ulcer import Ulcer
from riskbudget.core.measures.volatility import Volatility
from riskbudget.core.measures.worst_loss import WorstLoss

__all__ = ["MEASURES", "VOLATILITY", "Measure"]

MEASURES: dict[str, type[Measure]] = {
    measure.name: measure
    for measure in (
        Volatility,
        GaussianVar,
        GaussianEs,
        Cvar,
        Mad,
        SemiDeviation,
        Evar,
        WorstLoss,
        Expectile,
        Cdar,
        MaxDrawdown,
        Ulcer,
    )
}
VOLATILITY = Volatility()

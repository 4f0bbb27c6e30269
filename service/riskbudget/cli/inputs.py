"""Everything that a command's flags name: the history or covariance, the factors, and files of names and values."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from riskbudget.cli import flags, positions
from riskbudget.cli.factors import on_dates_of
from riskbudget.errors import InvalidInput, Notice, RiskBudgetError
from riskbudget.ingest.files import read_file
from riskbudget.ingest.files.pairs import Unit, UnknownName, is_table, read_pairs
from riskbudget.ingest.files.several import CELL, Upload, read_files
from riskbudget.ingest.labels import Universe
from riskbudget.ingest.matrices import Table
from riskbudget.ingest.series import Series
from riskbudget.operations.batch import delegate
from riskbudget.operations.files import placed, read_market
from riskbudget.operations.histories import read_series
from riskbudget.operations.market import Market
from riskbudget.operations.operation import Operation
from riskbudget.operations.risk_inputs import read_risk
from riskbudget.operations.table import ALLOCATIONS
from riskbudget.schemas.fields import Delegating, validated
from riskbudget.schemas.files import FileOptions, HoldingsOptions
from riskbudget.schemas.market import Estimation, History, MarketFields
from riskbudget.schemas.replies.holdings import AccountHoldings
from riskbudget.settings import Limits

# The values of any other field are fractions.
UNITS = {
    **dict.fromkeys(["holdings", "lot_sizes"], Unit.QUANTITY),
    **dict.fromkeys(["prices", "multipliers", "min_trade_value", "max_trade_value", "min_fee"], Unit.PRICE),
    **dict.fromkeys(["budgets", "group_budgets", "factor_budgets"], Unit.PROPORTION),
}
# The fields that also take a broker's or an index maker's file.
TAKE_POSITIONS = ("holdings", "benchmark_weights")
# Factors are always returns, and are estimated along with the history.
NOT_FOR_FACTORS = ["kind", "repair", "include_history", *flags.fields_of(Estimation, ["date_order"])]


class Inputs:
    """Call `market` or `history` first: that learns the names which the other files must use."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.limits = Limits()
        self.reading = validated(FileOptions, flags.given(options, flags.FILE_FIELDS), self.limits)
        self.uploads = [Upload(_read(path), Path(path).name) for path in options.files]
        self.assets = Universe(0, [])
        self.factors = Universe(0, [], "factor")
        self.warnings: list[Notice] = []
        if options.factor_options is not None and options.factor_returns is None:
            raise InvalidInput("--factor-options has no effect without --factor-returns. Drop it.")

    def market(self) -> Market:
        """The market estimated from the files, as a factor model if there are factors' returns."""
        source = self.uploads if len(self.uploads) > 1 else self.uploads[0].body
        sheet, request, market = read_market(source, self.reading, self.limits)
        self.assets = market.universe
        if self.options.factor_returns is None:
            return market
        if request.history is None:
            raise InvalidInput("--factor-returns needs a history of prices or returns, not a covariance.")
        history = request.history.model_copy(update={"factor_returns": self._factor_returns(sheet.table)})
        fitted = read_risk(request.model_copy(update={"history": history}))
        # The file's own series also knows its last prices.
        fitted = replace(fitted, series=market.model.series, warnings=(*sheet.warnings, *fitted.warnings))
        return Market.of(fitted, self.limits)

    def history(self) -> dict[str, Any]:
        """The field `history`, with nothing estimated: a backtest's assets need not all be alive together."""
        if self.reading.kind == "covariance":
            raise InvalidInput("A backtest needs a history of prices or returns, not a covariance.")
        with self.placing_faults():
            if len(self.uploads) > 1:
                sheet = read_files(self.uploads, self.reading, self.limits)
            else:
                sheet = read_file(self.uploads[0].body, self.reading, self.limits)
            self.assets = Universe.first_named(sheet.table.values.shape[1], sheet.table.columns)
        self.warnings += sheet.warnings
        history = self.reading.model_dump(include=set(Estimation.model_fields), exclude_defaults=True)
        if self.options.factor_returns is not None:
            history["factor_returns"] = self._factor_returns(sheet.table)
        return history | {self.reading.kind: sheet.table}

    @contextmanager
    def placing_faults(self) -> Iterator[None]:
        """Name the cell of the history that a refusal points at."""
        try:
            yield
        except InvalidInput as error:
            names = [upload.name for upload in self.uploads]
            raise placed(error, self.reading.kind, names if len(names) > 1 else []) from None

    def fields(self, declared: flags.Fields) -> dict[str, Any]:
        """Those that were given, with each file of names and values read."""
        fields = flags.given(self.options, declared)
        for name, value in fields.items():
            is_keyword = name == "signs" and value == "search"
            if isinstance(value, str) and not is_keyword and flags.takes_names(declared[name].annotation):
                fields[name] = self._named_values(name, value)
        return fields

    def accounts(self) -> list[AccountHoldings]:
        """Those in the file of --holdings, or the one that --account picks. Empty if it names no file."""
        path = self.options.holdings
        if not isinstance(path, str):
            idle = flags.given(self.options, ["account", *positions.COLUMN_FIELDS])
            if idle:
                raise InvalidInput(f"{flags.flag(min(idle))} has no effect without a file in --holdings. Drop it.")
            return []
        with self._about("holdings", path) as warnings:
            accounts, found = self._accounts_in(_read(path))
            warnings += found
            return accounts if self.options.account is None else [positions.picked(accounts, self.options.account)]

    def _accounts_in(self, body: bytes) -> tuple[list[AccountHoldings], list[Notice]]:
        columns = flags.given(self.options, positions.COLUMN_FIELDS)
        options = self._for_positions(**columns)
        try:
            pairs = None if columns else self._pairs("holdings", body)
        except UnknownName as unknown:
            allows_others = self.options.other_holdings in ("keep", "sell") or self.options.exclude is not None
            return positions.read_past_unknown_name(unknown, body, options, self.limits, allows_others=allows_others)
        if pairs is None:
            return positions.read_accounts(body, options, self.limits)
        holdings, warnings = pairs
        return [AccountHoldings(id=None, holdings=holdings, prices={}, cash=None, weights={})], warnings

    def method_fields(self) -> dict[str, Any]:
        """The method's fields that were given, with the limits' own flags among its constraints."""
        return flags.with_limits(self.fields(flags.METHOD_FIELDS), self.fields(flags.LIMIT_FIELDS))

    def method(self, **derived: Any) -> tuple[Operation, MarketFields]:
        """The chosen method and its request. `derived` are fields that the command works out, in place of flags."""
        choice = Delegating(method=self.options.method or flags.DEFAULT_METHOD, **self.method_fields())
        return delegate(choice, ALLOCATIONS, derived, self.limits, shared=True)

    def period(self, series: Series | None) -> str:
        """What the figures are measured over. A covariance has no `series`."""
        if series is None:
            return "over the covariance's own period"
        is_annual = self.options.periods_per_year is not None
        return "annual" if is_annual else "for one period; set --periods-per-year for annual figures"

    def _universe_of(self, name: str) -> Universe:
        """The factors, groups or assets that a field's values are for."""
        if name == "factor_budgets":
            return self.factors
        if name.startswith("group_"):
            groups = list(self.options.groups) if isinstance(self.options.groups, dict) else []
            return Universe(len(groups), groups, "group")
        return self.assets

    def _named_values(self, name: str, path: str) -> dict[str, float]:
        """A field's value, from a file of names and values."""
        with self._about(name, path) as warnings:
            body = _read(path)
            pairs = self._pairs(name, body)
            values, found = pairs or positions.read_benchmark(body, self._for_positions(), self.limits)
            warnings += found
        return values

    def _pairs(self, name: str, body: bytes) -> tuple[dict[str, float], list[Notice]] | None:
        """A file of two columns, and its warnings. None if it is a table of positions, and the field takes one."""
        universe = self._universe_of(name)
        if not universe.given:
            raise InvalidInput(f"There are no named {universe.noun}s to match it to.")
        # With percent, a workbook's cells keep the sign that they are shown with.
        options = FileOptions(
            kind="returns", unit="percent", decimal=self.reading.decimal, encoding=self.reading.encoding
        )
        try:
            return read_pairs(body, universe, UNITS.get(name, Unit.FRACTION), options, self.limits)
        except InvalidInput as error:
            has_several_sheets = any(remedy.field == "sheet" for remedy in error.remedies)
            if name in TAKE_POSITIONS and (has_several_sheets or is_table(body, options, self.limits)):
                return None
            raise

    def _for_positions(self, **columns: str) -> HoldingsOptions:
        shared = {"assets": self.assets.names, "decimal": self.reading.decimal, "encoding": self.reading.encoding}
        return validated(HoldingsOptions, shared | columns, self.limits)

    def _factor_returns(self, history: Table) -> Table:
        """The file of --factor-returns, on the history's rows."""
        path = self.options.factor_returns
        chosen = self.options.factor_options or {}
        if not isinstance(chosen, dict) or not chosen.keys().isdisjoint(NOT_FOR_FACTORS):
            raise InvalidInput(f"--factor-options is an object of file options, except {', '.join(NOT_FOR_FACTORS)}.")
        with self._about("factor_returns", path, " Its options go in --factor-options.") as warnings:
            options = validated(FileOptions, chosen | {"kind": "returns"}, self.limits)
            sheet = read_file(_read(path), options, self.limits)
            table = on_dates_of(history, self.reading, sheet.table, options.date_order, self.limits)
            # Read as a history of their own, they get its warnings, such as that they seem to be in percent.
            alone = validated(History, {"returns": replace(table, rows=None)}, self.limits)
            universe, series = read_series(alone, None)
            warnings += [*sheet.warnings, *series.warnings]
        self.factors = Universe(universe.size, universe.given, "factor")
        return table

    @contextmanager
    def _about(self, name: str, path: str, hint: str = "") -> Iterator[list[Notice]]:
        """Say which file a refusal or a warning concerns. `hint` follows a refusal that points at something."""
        source = f"{flags.flag(name)} {path}"
        warnings: list[Notice] = []
        try:
            yield warnings
        except RiskBudgetError as error:
            pointer = error.errors[0].pointer if error.errors else ""
            cell = f", cell {pointer[1:]}" if CELL.fullmatch(pointer) else ""
            detail = error.detail + hint if pointer else error.detail
            raise InvalidInput(f"{source}{cell}: {detail}") from None
        self.warnings += [Notice(each.code, f"{source}: {each.detail}", each.assets) for each in warnings]


def _read(path: str) -> bytes:
    try:
        return sys.stdin.buffer.read() if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise InvalidInput(f"Cannot read {path}: {error.strerror}.") from None

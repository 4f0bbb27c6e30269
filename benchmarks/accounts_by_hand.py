"""How the firm's accounts would be rebalanced without `/v1/rebalance`: by the last release, or by CVXPY and HiGHS.

Each way takes the firm's jobs, and gives each account's holdings after its orders, or None if it found none.
"""

from functools import cache

import cvxpy as cp
import numpy as np
import orjson
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import csr_array, eye_array, kron, vstack

from benchmarks.common import Caller
from tests import firm
from tests.harness import encode

PLACES = {name: at for at, name in enumerate(firm.ASSETS)}
SECTORS = firm.MARKET["groups"]
MEMBERS = np.array([np.isin(firm.ASSETS, names) for names in SECTORS.values()], dtype=float)
SECTOR_CAPS = np.array([firm.CONSTRAINTS["groups"][sector]["max"] for sector in SECTORS])
MAX_TURNOVER = firm.CONSTRAINTS["max_turnover"]
FEE_RATE = firm.DEFAULTS["fees"]
MIN_FEE = firm.DEFAULTS["min_fee"]
# The release's orders cannot limit turnover, and its manual says to leave a margin for rounding.
TURNOVER_MARGIN = 0.003
# Rounding is not expected to move a sector's weight by this much.
NEAR_CAP = 0.01
# The quantities that HiGHS chooses among, in shares from the target rounded down.
OFFSETS = np.arange(-1, 3)


class Account:
    """A job as arrays over its own assets, with the restrictions as bounds on each position's worth."""

    def __init__(self, job):
        self.names = job["universe"]
        self.places = [PLACES[name] for name in self.names]
        self.covariance = firm.MARKET["covariance"][np.ix_(self.places, self.places)]
        self.members = MEMBERS[:, self.places]
        self.prices = np.array([firm.PRICES[name] for name in self.names])
        self.held = np.array([job["holdings"][name] for name in self.names], dtype=float)
        self.worth = self.held * self.prices
        self.value = job["cash"] + self.worth.sum()
        self.stays = ~self.among(job["exclude"])
        self.least = np.where(self.among(job["no_sell"]), self.worth, 0)
        most = np.where(self.among(job["no_buy"]), self.worth, np.inf)
        most[~self.stays] = 0
        self.most = np.clip(firm.CONSTRAINTS["max_weights"] * self.value, self.least, most)

    def among(self, names):
        return np.array([name in names for name in self.names])

    def by_name(self, values):
        return dict(zip(self.names, values.tolist(), strict=True))


class Release:
    """Two batches: allocations, then orders. Its jobs cannot pick assets from a shared market, which leaves two ways.

    On the shared market, the other assets have a budget of 0. Otherwise each job carries its own covariance.
    Either way the orders go without a risk model, which is the faster.
    """

    def __init__(self, port, shared):
        self.port = port
        self.shared = shared

    def __call__(self, jobs):
        accounts = [Account(job) for job in jobs]
        market = {"market": firm.MARKET} if self.shared else {}
        targets = self.batch([self.allocation(account) for account in accounts], **market)
        solved = [at for at, target in enumerate(targets) if target is not None]
        replies = self.batch([self.orders(accounts[at], targets[at]) for at in solved])
        holdings = [None] * len(jobs)
        for at, reply in zip(solved, replies, strict=True):
            if reply is not None:
                holdings[at] = dict(zip(reply["assets"], reply["holdings"], strict=True))
        return holdings

    def batch(self, jobs, **fields):
        reply = orjson.loads(Caller(self.port).post("batch", encode({"jobs": jobs, **fields})))
        return [result["body"] if result["status"] == 200 else None for result in reply["results"]]

    @staticmethod
    def capital(account):
        """The release has no least fee, so that much is held back for every asset."""
        return account.value - MIN_FEE * len(account.names)

    @staticmethod
    def sectors(account):
        """The sectors in which the account has assets."""
        rows = zip(SECTORS, account.members, strict=True)
        return {sector: np.compress(row, account.names).tolist() for sector, row in rows if row.any()}

    def limits(self, account, sectors):
        return {
            "min_weights": account.by_name(account.least / self.capital(account)),
            "max_weights": account.by_name(account.most / self.capital(account)),
            "groups": {sector: firm.CONSTRAINTS["groups"][sector] for sector in sectors},
        }

    def allocation(self, account):
        sectors = self.sectors(account)
        job = {
            "method": "rbmv",
            "budgets": account.by_name(account.stays.astype(float)),
            "current_weights": account.by_name(account.worth / self.capital(account)),
            "constraints": self.limits(account, sectors) | {"max_turnover": MAX_TURNOVER - TURNOVER_MARGIN},
        }
        if self.shared:
            budgets = np.zeros(len(firm.ASSETS))
            budgets[account.places] = account.stays
            return job | {"budgets": budgets}
        return job | {"assets": account.names, "covariance": account.covariance, "groups": sectors}

    def orders(self, account, target):
        sectors = self.sectors(account)
        weights = np.array(target["weights"])
        return {
            "method": "orders",
            "assets": account.names,
            "groups": sectors,
            "weights": weights[account.places] if self.shared else weights,
            "prices": account.prices,
            "holdings": account.held,
            "capital": self.capital(account),
            "fees": FEE_RATE,
            "constraints": self.limits(account, sectors),
        }


class TunedRelease(Release):
    """As one who had profiled it would call it. Sector limits and fees slow its orders, so they are mostly left out."""

    @staticmethod
    def capital(account):
        """The most that the fees can be is held back too."""
        return Release.capital(account) - FEE_RATE * MAX_TURNOVER * account.value

    def orders(self, account, target):
        job = super().orders(account, target)
        del job["fees"]
        room = dict(zip(SECTORS, SECTOR_CAPS - account.members @ job["weights"], strict=True))
        near = {sector: names for sector, names in job.pop("groups").items() if room[sector] < NEAR_CAP}
        job["constraints"] = self.limits(account, near)
        if near:
            job["groups"] = near
        return job


@cache
def rbmv_problem(n):
    """Minimise σ(v) such that Σlog v ≥ 0 and v/Σv meets the limits. With parameters, CVXPY compiles it only once."""
    v = cp.Variable(n, name="v")
    total = cp.sum(v)
    root = cp.Parameter((n, n), name="root")
    members = cp.Parameter((len(SECTORS), n), name="members")
    lower, upper, current = (cp.Parameter(n, name=name) for name in ("lower", "upper", "current"))
    turnover = cp.Parameter(name="turnover")
    rules = [
        cp.sum(cp.log(v)) >= 0,
        v >= lower * total,
        v <= upper * total,
        members @ v <= SECTOR_CAPS * total,
        cp.norm1(v - current * total) <= turnover * total,
    ]
    return cp.Problem(cp.Minimize(cp.norm2(root @ v)), rules)


def cvxpy_target(account):
    """The target weights, or None. What is excluded is left out, and its sale uses up turnover first."""
    stays = account.stays
    current = account.worth / account.value
    problem = rbmv_problem(int(stays.sum()))
    values = {
        "root": np.linalg.cholesky(account.covariance[np.ix_(stays, stays)]).T,
        "members": account.members[:, stays],
        "lower": account.least[stays] / account.value,
        "upper": account.most[stays] / account.value,
        "current": current[stays],
        "turnover": MAX_TURNOVER - current[~stays].sum(),
    }
    for name, value in values.items():
        problem.param_dict[name].value = value
    try:
        problem.solve(cp.CLARABEL)
    except cp.SolverError:
        return None
    v = problem.var_dict["v"].value
    if v is None:
        return None
    weights = np.zeros(len(stays))
    weights[stays] = v / v.sum()
    return weights


def highs_holdings(account, target):
    """One of a few quantities for each asset, with the least squared error that keeps every limit, in money."""
    n = len(target)
    prices = account.prices[:, None]
    aims = target[:, None] * account.value
    fewest = np.ceil(account.least / account.prices - 1e-9)
    most = np.floor(account.most / account.prices + 1e-9)
    quantities = np.clip(np.floor(aims / prices) + OFFSETS, fewest[:, None], most[:, None])
    worth = quantities * prices
    traded = np.abs(quantities - account.held[:, None]) * prices
    fees = np.where(traded > 0, np.maximum(FEE_RATE * traded, MIN_FEE), 0)
    in_sectors = account.members.repeat(len(OFFSETS), axis=1) * worth.ravel()
    limits = np.vstack([(worth + fees).ravel(), traded.ravel(), in_sectors])
    caps = account.value * np.r_[1, MAX_TURNOVER, SECTOR_CAPS]
    one_each = kron(eye_array(n), np.ones((1, len(OFFSETS))))
    rows = LinearConstraint(
        vstack([one_each, csr_array(limits)]),
        np.r_[np.ones(n), np.full(len(caps), -np.inf)],
        np.r_[np.ones(n), caps],
    )
    errors = ((worth - aims) / prices.mean()) ** 2
    found = milp(errors.ravel(), constraints=rows, integrality=1, bounds=Bounds(0, 1))
    if found.x is None:
        return None
    chosen = found.x.reshape(n, -1).argmax(axis=1)
    return account.by_name(quantities[np.arange(n), chosen])


def cvxpy_and_highs(job):
    account = Account(job)
    target = cvxpy_target(account)
    return None if target is None else highs_holdings(account, target)

"""The document for code generators, held to the full one, and requests as generated clients write them."""

import json

import jsonschema
import pytest

from riskbudget.api.codegen import derived_from
from riskbudget.api.openapi import SCHEMAS, UPLOADS, document
from riskbudget.operations.table import ALLOCATIONS, JOBS
from tests.harness import ROOT

FULL = document()
CODEGEN = derived_from(FULL)
MODELS = CODEGEN["components"]["schemas"]
MARKET = {"assets": ["A", "B", "C"], "covariance": [[0.04, 0, 0], [0, 0.01, 0], [0, 0, 0.0025]]}
ACCOUNT = {"cash": 10_000, "prices": {"A": 10, "B": 10, "C": 10}}
HISTORY = {
    "returns": [[0.01, 0.02], [-0.02, 0.01], [0.03, -0.01], [0.0, 0.02], [0.01, -0.03], [0.02, 0.01], [0.01, 0.0]],
    "dates": [f"2024-{month:02}-28" for month in range(1, 8)],
}


def resolved(schema):
    reference = schema.get("allOf", [schema])[0].get("$ref")
    return MODELS[reference.removeprefix(SCHEMAS)] if reference else schema


def samples(schema):
    """Values of a codegen schema: each choice of an enum, and null where it is allowed."""
    form = resolved(schema)
    if "enum" in form:
        values = form["enum"]
    elif "properties" in form:
        values = [{name: samples(form["properties"][name])[0] for name in form.get("required", [])}]
    elif form["type"] == "array":
        values = [[each] for each in samples(form["items"])]
    elif form["type"] == "object":
        values = [{"A": each} for each in samples(form["additionalProperties"])]
    else:
        values = [{"string": "A", "number": 0.5, "integer": 2, "boolean": True}[form["type"]]]
    return [*values, None] if schema.get("nullable") else values


def with_nulls(model, fields):
    """As a client writes it that leaves out nothing."""
    return dict.fromkeys(MODELS[model]["properties"]) | fields


def test_the_published_document_is_current(api):
    published = json.loads((ROOT / "openapi/openapi-codegen.json").read_text())
    assert published == CODEGEN == api.http.get("/openapi-codegen.json").json(), "run `make openapi`"
    assert document() == FULL


def test_every_route_is_there_with_one_media_type_each_way():
    assert CODEGEN["paths"].keys() == FULL["paths"].keys()
    for path, item in FULL["paths"].items():
        for verb, full in item.items():
            operation = CODEGEN["paths"][path][verb]
            assert operation["responses"].keys() == full["responses"].keys()
            assert len(operation["responses"]["200"]["content"]) == 1
            if verb == "post":
                [(media, body)] = operation["requestBody"]["content"].items()
                assert body["schema"] == full["requestBody"]["content"][media]["schema"]
    options = [{each["name"] for each in one["paths"][UPLOADS]["post"]["parameters"]} for one in (CODEGEN, FULL)]
    assert options[0] == options[1]


@pytest.mark.parametrize("model", sorted(FULL["components"]["schemas"].keys() - {"PackedMatrix", "SplitMatrix"}))
def test_every_field_is_there_in_a_form_that_the_full_document_allows(model):
    full = FULL["components"]["schemas"][model]
    assert MODELS[model].get("required") == full.get("required")
    for name, field in full["properties"].items():
        validator = jsonschema.Draft202012Validator(field | {"components": FULL["components"]})
        for value in samples(MODELS[model]["properties"][name]):
            assert validator.is_valid(value), (name, value)


def test_nothing_is_left_that_a_generator_gets_wrong():
    def check(schema):
        assert schema.keys() <= {"$ref", "allOf", "type", "format", "nullable", "description", *inner}
        assert (schema.get("type") == "number") == (schema.get("format") == "double")
        assert schema.get("type") not in ("array", "object") or schema.keys() & inner
        for key in schema.keys() & inner:
            check(schema[key])

    inner = {"items", "additionalProperties"}
    for model in MODELS.values():
        for field in model.get("properties", {}).values():
            check(field)


def test_the_maps_that_became_models_have_the_keys_of_a_real_reply(api):
    diagnostics = api.ok("rbmv", **MARKET, max_volatility=0.5).diagnostics
    assert diagnostics.duals.keys() == MODELS["Duals"]["properties"].keys()
    assert diagnostics.targets.keys() == MODELS["Targets"]["properties"].keys()


def test_an_entry_that_may_be_null_has_the_name_that_csharp_maps():
    def entry(field):
        inner = field.get("items") or field.get("additionalProperties")
        return entry(inner) if inner else field

    gap = {"allOf": [{"$ref": SCHEMAS + "NumberOrNull"}], "nullable": True}
    for model in MODELS.values():
        for name, field in model.get("properties", {}).items():
            if entry(field) is not field and "nullable" in entry(field):
                assert entry(field) == gap, name
    for model, name in (("History", "prices"), ("ReturnHistory", "returns"), ("JobBody", "last_prices")):
        assert entry(MODELS[model]["properties"][name]) == gap


def test_what_carries_a_method_has_all_its_fields():
    def fields(model):
        return MODELS[model]["properties"].keys()

    for job in JOBS.values():
        assert fields(job.request.__name__) <= fields("JobDefaults") < fields("Job")
        assert fields(job.reply.__name__) | fields("Problem") <= fields("JobBody")
    for allocation in ALLOCATIONS.values():
        assert fields(allocation.request.__name__) - fields("MarketFields") <= fields("Target") & fields("Strategy")


@pytest.mark.parametrize("unset", [{}, {"max_weights": None}, {"max_weights": {}}])
def test_one_cap_for_all_has_a_field_of_its_own(api, unset):
    reply = api.ok("min-variance", **MARKET, constraints={"max_weights_for_all": 0.5, **unset})
    assert reply.weights == pytest.approx([0.1, 0.4, 0.5])


def test_keywords_have_fields_of_their_own(api):
    assert api.ok("estimates", history=HISTORY | {"auto_periods_per_year": True}).diagnostics.periods_per_year == 12
    assert api.ok("estimates", history=HISTORY | {"auto_periods_per_year": False}).diagnostics.periods_per_year == 1
    walk = {"history": HISTORY, "window": 3, "strategies": [{"name": "equal", "method": "equal-weight"}]}
    [strategy] = api.ok("backtests", **walk, rebalance_calendar="quarter").strategies
    assert [each.date for each in strategy.rebalances] == ["2024-03-28", "2024-06-28"]
    hedged = api.ok("risk-budget", covariance=[[1, 0.9], [0.9, 1]], search_signs=True)
    assert sorted(hedged.weights) == pytest.approx([-0.5, 0.5])


@pytest.mark.parametrize(
    ("route", "fields", "pointer"),
    [
        (
            "rbmv",
            {"constraints": {"max_weights": {"A": 1}, "max_weights_for_all": 1}},
            "/constraints/max_weights_for_all",
        ),
        ("rbmv", {"constraints": {"max_weights_for_all": {"A": 1}}}, "/constraints/max_weights_for_all"),
        ("rbmv", {"search_signs": True}, "/search_signs"),
        ("risk-budget", {"signs": [1, 1, 1], "search_signs": True}, "/search_signs"),
        ("risk-budget", {"search_signs": "true"}, "/search_signs"),
        ("rbmv", {"budgest": None}, "/budgest"),
    ],
)
def test_both_forms_or_a_wrong_one_are_refused(api, route, fields, pointer):
    assert api.refused(route, **MARKET, **fields).pointers == [pointer]


def test_a_null_is_a_field_left_unset(api):
    target = {"method": "min-variance", "constraints": with_nulls("ConstraintFields", {"max_weights_for_all": 0.5})}
    request = with_nulls("RebalanceRequest", MARKET | ACCOUNT | {"target": with_nulls("Target", target)})
    assert api.ok("rebalance", **request).holdings == pytest.approx([100, 400, 500])
    strategy = with_nulls("Strategy", {"name": "equal", "method": "equal-weight"})
    walk = {"history": with_nulls("History", HISTORY), "window": 3, "strategies": [strategy]}
    [result] = api.ok("backtests", **with_nulls("BacktestRequest", walk)).strategies
    assert result.returns == pytest.approx([0.01, -0.01, 0.015, 0.005])


def test_a_job_that_writes_every_null_keeps_the_defaults(api):
    defaults = with_nulls("JobDefaults", {"method": "min-variance", "constraints": {"max_weights_for_all": 0.5}})
    jobs = [with_nulls("Job", {}), {"constraints": None}]
    capped, free = api.ok("batch", market=with_nulls("MarketFields", MARKET), defaults=defaults, jobs=jobs).results
    assert capped.body.weights == pytest.approx([0.1, 0.4, 0.5])
    assert free.body.weights == pytest.approx([1 / 21, 4 / 21, 16 / 21])


def test_a_job_replaces_a_default_in_either_form(api):
    defaults = ACCOUNT | {"method": "rebalance", "target": {"weights": {"A": 0.5}}, "min_fee_for_all": 3}
    jobs = [{}, {"min_fee": {"A": 5}}, {"min_fee_for_all": 7}, {"min_fee_for_all": None}]
    both = {"min_fee": 1, "min_fee_for_all": 1}
    *answered, refused = api.ok("batch", market=MARKET, defaults=defaults, jobs=[*jobs, both]).results
    assert [each.body.fees for each in answered] == [3, 5, 7, 0]
    assert refused.body.errors[0].pointer == "/jobs/4/min_fee_for_all"
    assert api.refused("batch", market=MARKET, defaults=both, jobs=[{}]).pointers == ["/defaults/min_fee_for_all"]


def test_files_have_a_path_of_their_own(api):
    files = {"files": ("prices.csv", (ROOT / "examples/prices.csv").read_bytes())}
    reply = api.http.post(UPLOADS, params={"kind": "prices", "auto_periods_per_year": "true"}, files=files)
    assert reply.json()["diagnostics"]["periods_per_year"] == 52

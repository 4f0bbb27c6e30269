"""The OpenAPI document explains itself to a reader who has nothing else."""

import re

from riskbudget.api.openapi import document

DOCUMENT = document()
OPERATIONS = {path: operation for path, item in DOCUMENT["paths"].items() for operation in item.values()}
FIRST = [
    "/v1/rebalance",
    "/v1/risk/decomposition",
    "/v1/allocations/risk-budget",
    "/v1/allocations/rbmv",
    "/v1/allocations/min-risk-budget",
]


def words(text):
    return set(re.findall(r"[^\W_]+", text.lower()))


def described_parts():
    """Everything that should have a description, as its owner, its name and itself."""
    for name, schema in DOCUMENT["components"]["schemas"].items():
        yield "schemas", name, schema
        yield from ((name, field, part) for field, part in schema["properties"].items())
    for status, response in DOCUMENT["components"]["responses"].items():
        yield "responses", status, response
        yield from ((status, name, header) for name, header in response["headers"].items())
    for path, operation in OPERATIONS.items():
        yield "paths", path, operation
        yield from ((path, parameter["name"], parameter) for parameter in operation.get("parameters", []))
    yield from (("tags", tag["name"], tag) for tag in DOCUMENT["tags"])


def test_everything_has_a_description_that_says_more_than_its_name():
    bare = [
        (owner, name) for owner, name, part in described_parts() if words(part.get("description", "")) <= words(name)
    ]
    assert bare == []


def test_each_summary_is_one_line_of_its_own_that_says_more_than_the_path():
    for path, operation in OPERATIONS.items():
        summary = operation["summary"]
        assert re.fullmatch(r".{1,70}", summary), path
        assert len(words(summary) - words(path)) >= 3, path
        assert summary not in operation["description"], path
    assert len({operation["summary"] for operation in OPERATIONS.values()}) == len(OPERATIONS)


def test_the_main_routes_come_first_in_the_document_and_when_grouped_by_tag():
    tags = [tag["name"] for tag in DOCUMENT["tags"]]
    as_docs_shows_them = sorted(OPERATIONS, key=lambda path: tags.index(OPERATIONS[path]["tags"][0]))
    assert list(OPERATIONS)[:5] == as_docs_shows_them[:5] == FIRST

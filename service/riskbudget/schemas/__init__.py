"""The requests and replies, as Pydantic models: the one source of the OpenAPI document."""

"""What Schemathesis cannot learn from the OpenAPI document."""

import schemathesis


@schemathesis.hook
def filter_case(context, case):
    headers = case.headers or {}
    # An empty Last-Event-ID is no integer, but SSE means by it that no event was seen.
    if headers.get("Last-Event-ID") in ("", []):
        return False
    # HTTP ignores an unknown header. Schemathesis allows for that, but not beside an integer one.
    return not ("Last-Event-ID" in headers and "x-schemathesis-unknown-property" in headers)


@schemathesis.hook
def before_load_schema(context, raw_schema):
    """With `fields`, a result lacks those that are otherwise required. No schema can tie the two."""
    del raw_schema["components"]["schemas"]["Recovery"]["required"]

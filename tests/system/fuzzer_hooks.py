"""What Schemathesis cannot learn from the OpenAPI document."""

import schemathesis


@schemathesis.hook
def filter_case(context, case):
    """An empty Last-Event-ID is no integer, but SSE means by it that no event was seen."""
    return (case.headers or {}).get("Last-Event-ID") not in ("", [])

"""Keeps schemathesis on loopback, and leads it to objects that exist. The test passes its plan in FUZZ_PLAN."""

import json
import os
from collections import Counter

import schemathesis

PLAN = json.loads(os.environ["FUZZ_PLAN"])
TAKE_URLS = ("/api/apps", "/api/apps/{app_id}", "/api/connectors", "/api/connectors/{id}", "/api/connectors/discover")

calls = Counter()


@schemathesis.hook
def before_call(context, case, kwargs):
    kwargs["allow_redirects"] = False
    calls[case.operation.label] += 1
    case.path_parameters = steered(case.path_parameters or {}, calls[case.operation.label] % 2 == 0, case.method)
    if isinstance(case.body, dict):
        case.body = pinned(case.body)
    elif case.operation.path in TAKE_URLS and case.media_type:
        # A list would fill the fields by position, and so get past the pins.
        case.body = []


def pinned(body):
    """The body, with every field that decides what Procura fetches set to the mock."""
    return {name: PLAN["pins"].get(name, value) if value is not None else None for name, value in body.items()}


def steered(parameters, to_existing, method):
    """Never names the caller's own user or app, whose loss would end the run's token."""
    if to_existing and method.upper() != "DELETE":
        parameters = {name: PLAN["existing"].get(name, value) for name, value in parameters.items()}
    return {name: "spared" if value in PLAN["spared"] else value for name, value in parameters.items()}

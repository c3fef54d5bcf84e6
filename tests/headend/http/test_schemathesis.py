"""Requests that an outside tool makes from the OpenAPI document."""

import hypothesis
import pytest
from hypothesis import strategies

from sedaemon.headend.http.routes import routes
from tests.support.virtual_time import alongside

EXAMPLES = 3
# Random text is seldom a duration or a device, and would never get past the arguments' checks.
PLAUSIBLE = {
    "duration": ["1m", "24h", "3650d"],
    **dict.fromkeys(("start", "end", "at"), ("now", "-1d", "+30m", "2135-12-31", "2000-01-01")),
    "device": ["hall"],
    "meter": ["electricity", "hall"],
    "commodity": ["electricity"],
}


def make_plausible(arguments, data):
    for name in sorted(PLAUSIBLE.keys() & arguments if isinstance(arguments, dict) else ()):
        arguments[name] = data.draw(strategies.sampled_from([*PLAUSIBLE[name], arguments[name]]))


# The daemons use `random` on their own thread, which Hypothesis takes for a strategy's doing.
@pytest.mark.filterwarnings("ignore:Do not use the `random` module")
@pytest.mark.slow
async def test_no_request_causes_a_server_error_or_an_undocumented_answer(api, home):
    schemathesis = pytest.importorskip("schemathesis", reason="needs schemathesis")
    from schemathesis.specs.openapi import checks

    await home.join("display", "hall")
    await api.member.call("price.set", price="0.2")
    await api.member.call("meter.feed", delivered="1", demand="1")
    await api.member.call("event.add", duration="1h")
    schema = schemathesis.openapi.from_dict((await api.get("openapi.json")).json)
    schema.validate()
    wanted = [
        schemathesis.checks.not_a_server_error,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]
    authorization = {"Authorization": f"Bearer {api.tokens['full']}"}
    statuses = {}

    def try_out(operation):
        @hypothesis.settings(
            hypothesis.settings.get_profile("seeded"),
            max_examples=EXAMPLES,
            phases=[hypothesis.Phase.generate],
            suppress_health_check=list(hypothesis.HealthCheck),
        )
        @hypothesis.given(operation.as_strategy(), strategies.data())
        def send(case, data):
            make_plausible(case.query or case.body, data)
            answer = case.call_and_validate(api.url, headers=authorization, checks=wanted)
            statuses.setdefault(operation.path, set()).add(answer.status_code)

        send()

    for found in schema.get_all_operations():
        # The stream never ends, and a CSV route takes the arguments of its twin.
        if not found.ok().path.endswith(("/stream", ".csv")):
            await alongside(try_out, found.ok())
    assert statuses.keys() >= {path for path, route in routes().items() if not route.as_csv}
    assert sum(200 in each for each in statuses.values()) > len(statuses) / 3

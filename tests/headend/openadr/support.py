"""Messages of a VTN that can be built without openleadr."""

from datetime import timedelta

MINUTE = timedelta(minutes=1)


def report_request(name, specifier="electricity", every=MINUTE, back=MINUTE):
    terms = {
        "report_specifier_id": specifier,
        "granularity": every,
        "report_back_duration": back,
        "specifier_payloads": [{"r_id": "delivered", "reading_type": "x-notApplicable"}],
    }
    asked = {"report_request_id": name, "report_specifier": terms}
    return "oadrCreateReport", {"report_requests": [asked]}

"""The OpenADR VEN's exchange with its VTN: registration, polling, events, opts and reports.

Each round registers if need be, and polls until the VTN has nothing more. It then makes the load
control events and the prices match the stored events, and sends the opts and reports that are due.
A failure starts the round again after a growing pause.
"""

import asyncio
import contextlib
import logging
import secrets
from typing import Any

from pydantic import BaseModel

from sedaemon.config.openadr import OpenAdrSettings
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.openadr.element import Element
from sedaemon.headend.openadr.event import INVALID_DATA, Recipient, VtnEvent, read_event
from sedaemon.headend.openadr.event_store import VtnEventStore
from sedaemon.headend.openadr.load_control import LevelFollower
from sedaemon.headend.openadr.pricing import follow_prices
from sedaemon.headend.openadr.telemetry import METADATA, Telemetry
from sedaemon.headend.openadr.wire import OK, Connection, VtnError, VtnRefusedError
from sedaemon.headend.operations.price import price_server
from sedaemon.headend.upstream import UpstreamStatus, site_id
from sedaemon.store import StoredValue
from sedaemon.tasks import Backoff, jittered

# The VTN says how often to poll, within these bounds.
POLL_SECONDS = 10
SHORTEST_POLL_SECONDS = 2
LONGEST_POLL_SECONDS = 3600
RETRY_SECONDS = 10, 300
# A VTN tells a change once, and that answer may be lost. So the whole list is asked for too.
REFRESH_SECONDS = 900
# After the VTN has cancelled our registration.
REREGISTER_SECONDS = 3600
MESSAGES_A_POLL = 10
MAX_EVENTS = 200

# Response codes of OpenADR.
_INVALID_ID = 452
_NOT_REGISTERED = 463


class Registration(BaseModel):
    """The ids that a VTN has given us."""

    # The VTN's host, our name and the configured VEN id. If one changes, the ids are not used.
    whose: list[str | None]
    # `ven_id` and `registration_id`.
    ids: dict[str, str]


# The last registration, which is renewed after a restart.
REGISTRATION: StoredValue[Registration | None] = StoredValue("openadr.registration", Registration)


class Ven:
    """The Virtual End Node."""

    _name: str

    def __init__(
        self, context: OperationContext, settings: OpenAdrSettings, connection: Connection
    ) -> None:
        self._context = context
        self._node = context.node
        self._settings = settings
        self._vtn = connection
        self._status = context.upstreams["openadr"] = UpstreamStatus(settings.host)
        self._events = VtnEventStore(context.node)
        self._levels = LevelFollower(context, settings)
        self.telemetry = Telemetry(context, settings.telemetry)
        self._ven_id = ""
        self._registration_id = ""
        self._is_registered = False
        self._poll_seconds: float = POLL_SECONDS
        self._refresh_at = 0.0
        # Of the newest oadrDistributeEvent, which our responses name.
        self._distribution_id = ""
        self._emitted: set[str] = set()

    async def start(self) -> None:
        self._name = self._settings.ven_name or await site_id(self._node)
        await self._events.load()

    async def run(self) -> None:
        clock = self._node.clock
        retries = Backoff(*RETRY_SECONDS)
        has_failed = False
        while True:
            await clock.wait_verified()
            try:
                await self._poll()
            except SedaemonError as error:
                self._report_outage(str(error))
                if isinstance(error, VtnRefusedError) and error.code in (
                    _INVALID_ID,
                    _NOT_REGISTERED,
                ):
                    self._is_registered = False
                self._refresh_at = 0
                has_failed = True
                pause = retries.next()
                await asyncio.sleep(jittered(pause, pause / 2))
                continue
            if self._is_registered:
                self._status.trouble = None
            if has_failed:
                self._node.events.emit("openadr.recovered", f"{self._vtn.name} answers again.")
                retries.reset()
                has_failed = False
                self._emitted = set()
            await asyncio.sleep(self._poll_seconds)

    async def _poll(self) -> None:
        if not self._is_registered:
            await self._register()
        if (now := asyncio.get_running_loop().time()) >= self._refresh_at:
            listing = await self._request("oadrRequestEvent")
            self._refresh_at = now + REFRESH_SECONDS
            # openleadr's VTN says "none" with a plain oadrResponse.
            is_list = listing.name in ("oadrDistributeEvent", "oadrResponse")
            await (self._handle_events(listing) if is_list else self._handle(listing))
        for _ in range(MESSAGES_A_POLL):
            if not self._is_registered:
                return
            if (message := await self._request("oadrPoll")).name == "oadrResponse":
                break
            await self._handle(message)
        await self._apply_events()
        await self._send_opts()
        await self._report()

    async def _handle(self, message: Element) -> None:
        if message.name == "oadrDistributeEvent":
            await self._handle_events(message)
        elif message.name == "oadrCreateReport":
            await self._handle_report_requests(message, message.text("requestID"))
        elif message.name == "oadrCancelReport":
            await self._cancel_reports(message)
        elif message.name == "oadrRegisterReport":
            # We ask for none of the VTN's own reports.
            await self._send("oadrRegisteredReport", response=_response(message))
        elif message.name == "oadrRequestReregistration":
            self._is_registered = False
            await self._send("oadrResponse", response=_response(message))
        elif message.name == "oadrCancelPartyRegistration":
            await self._unregister(message)
        else:
            raise VtnError(f"{self._vtn.name} sends {message.name}, which is no message to a VEN.")

    async def _register(self) -> None:
        store = self._node.store
        settings = self._settings
        whose = [settings.host, self._name, settings.ven_id]
        stored = await store.get(REGISTRATION)
        earlier = stored.ids if stored and stored.whose == whose else {}
        try:
            answer = await self._vtn.request(
                "oadrCreatePartyRegistration",
                request_id=secrets.token_hex(8),
                ven_name=self._name,
                profile_name="2.0b",
                transport_name="simpleHttp",
                transport_address="",
                report_only=False,
                xml_signature=self._vtn.signs,
                http_pull_model=True,
                **{"ven_id": settings.ven_id} | earlier,
            )
            ids = {"ven_id": answer.text("venID"), "registration_id": answer.text("registrationID")}
            if not all(ids.values()):
                text = f"{self._vtn.name} does not register the VEN name {self._name!r}."
                raise VtnRefusedError(text, _NOT_REGISTERED)
        except VtnRefusedError:
            # The VTN may have forgotten us, so the next try is as a newcomer.
            if earlier:
                await store.put(REGISTRATION, None)
            raise
        if ids != earlier:
            await store.put(REGISTRATION, Registration(whose=whose, ids=ids))
        self._ven_id = ids["ven_id"]
        self._registration_id = ids["registration_id"]
        self._poll_seconds = _poll_seconds(answer)
        self.telemetry.requests.clear()
        await self._offer_reports()
        self._is_registered = True
        self._refresh_at = 0
        text = f"{self._vtn.name} has registered {self._name} as {self._ven_id[:80]}."
        if text not in self._emitted:
            self._emitted.add(text)
            self._node.events.emit("openadr.registered", text, ven_id=self._ven_id)

    async def _unregister(self, message: Element) -> None:
        named = message.text("registrationID")
        is_ours = named == self._registration_id
        if is_ours:
            await self._events.update([])
            await self._apply_events()
            await self._node.store.put(REGISTRATION, None)
            self.telemetry.requests.clear()
            self._is_registered = False
            self._poll_seconds = REREGISTER_SECONDS
            self._emitted = set()
            self._report_outage(
                f"{self._vtn.name} has cancelled our registration. We ask again in an hour."
            )
        response = _response(message, OK if is_ours else _INVALID_ID)
        await self._send("oadrCanceledPartyRegistration", response=response, registration_id=named)

    async def _handle_events(self, message: Element) -> None:
        offers = message.all("oadrEvent")
        config = self._node.config
        if len(offers) > MAX_EVENTS:
            raise VtnError(f"{self._vtn.name} lists more than {MAX_EVENTS} events.")
        currency = None
        if self._settings.prices and "electricity" in config.commodities:
            currency = await price_server(self._context, "electricity").currency(
                self._context.time(None)
            )
        recipient = Recipient(self._ven_id, self._name, currency)
        listed = await asyncio.to_thread(lambda: [read_event(each, recipient) for each in offers])
        answers = await self._events.update(listed)
        self._distribution_id = message.text("requestID")
        # Before the VTN hears that we take part.
        await self._apply_events()
        choices = await self._levels.opted_out()
        owed = [each for each in answers if each.needs_response and each.status != "completed"]
        await self._respond([(each, choices.get(each.id, False)) for each in owed])

    async def _apply_events(self) -> None:
        try:
            await self._levels.follow(self._events.levels)
        except InputError as error:
            self._warn(f"A load event for the VTN could not be added. {error}")
        await follow_prices(self._context, self._events)

    async def _send_opts(self) -> None:
        for event_id, opted_out in (await self._levels.opted_out()).items():
            event = self._events.events.get(event_id)
            if not event or event.withdrawn_at is not None or event.opted_out == opted_out:
                continue
            if event.needs_response:
                await self._respond([(event, opted_out)])
                continue
            # Such an event may not be answered, so the choice goes to the opt service.
            await self._send(
                "oadrCreateOpt",
                opt_id=secrets.token_hex(8),
                opt_type=_opt_type(opted_out),
                opt_reason="notParticipating" if opted_out else "participating",
                created_date_time=self._node.clock.now(),
                event_id=event.id,
                modification_number=event.modification,
            )
            await self._events.record_opt(event.id, opted_out)

    async def _respond(self, choices: list[tuple[VtnEvent, bool]]) -> None:
        responses = [
            {
                "response_code": event.problem[0] if event.problem else OK,
                "response_description": event.problem[1] if event.problem else "OK",
                "request_id": self._distribution_id,
                "event_id": event.id,
                "modification_number": event.modification,
                "opt_type": _opt_type(opted_out or event.problem is not None),
            }
            for event, opted_out in choices
        ]
        if responses:
            accepted = {"response_code": OK, "response_description": "OK"}
            await self._send("oadrCreatedEvent", response=accepted, event_responses=responses)
        for event, opted_out in choices:
            if not event.problem and event.withdrawn_at is None:
                await self._events.record_opt(event.id, opted_out)

    async def _offer_reports(self) -> None:
        answer = await self._send("oadrRegisterReport", reports=self.telemetry.offer(self._name))
        if answer and answer.all("oadrReportRequest"):
            await self._handle_report_requests(answer, answer.text("eiResponse/requestID"))

    async def _handle_report_requests(self, message: Element, request_id: str) -> None:
        response = _response(message) | {"request_id": request_id}
        wants_offer = False
        for asked in message.all("oadrReportRequest"):
            if asked.text("reportSpecifier/reportSpecifierID") == METADATA:
                wants_offer = message.name == "oadrCreateReport"
                continue
            try:
                self.telemetry.accept(asked)
            except ValueError as error:
                self._warn(f"{self._vtn.name} asks for a report that is refused: {error}.")
                response |= {"response_code": INVALID_DATA, "response_description": str(error)}
        await self._send("oadrCreatedReport", response=response, pending_reports=self._pending())
        if wants_offer:
            await self._offer_reports()

    async def _cancel_reports(self, message: Element) -> None:
        for name in message.all("reportRequestID"):
            if request := self.telemetry.requests.get(name.value):
                request.end = 0
                if message.text("reportToFollow") not in ("true", "1"):
                    del self.telemetry.requests[name.value]
        pending = self._pending()
        await self._send("oadrCanceledReport", response=_response(message), pending_reports=pending)

    async def _report(self) -> None:
        for request in self.telemetry.due():
            with self.telemetry.reporting(request) as report:
                answer = await self._send("oadrUpdateReport", reports=[report])
            if answer and (cancellation := answer.one("oadrCancelReport")):
                await self._cancel_reports(cancellation)

    def _pending(self) -> list[dict[str, str]]:
        return [{"report_request_id": name} for name in self.telemetry.requests]

    async def _request(self, kind: str) -> Element:
        return await self._vtn.request(kind, ven_id=self._ven_id, request_id=secrets.token_hex(8))

    async def _send(self, kind: str, **fields: Any) -> Element | None:
        """Send a message. A refusal is only logged, since the same one would be refused again."""
        fields |= {"ven_id": self._ven_id, "request_id": secrets.token_hex(8)}
        try:
            answer = await self._vtn.send(kind, **fields)
        except VtnRefusedError as error:
            if error.code == _NOT_REGISTERED:
                raise
            self._warn(str(error))
            return None
        if answer and answer.name == "oadrRequestReregistration" and self._is_registered:
            raise VtnRefusedError(f"{self._vtn.name} asks us to register again.", _NOT_REGISTERED)
        return answer

    def _report_outage(self, trouble: str) -> None:
        self._status.trouble = trouble
        self._warn(trouble)

    def _warn(self, text: str) -> None:
        """Emit a warning once, until the VTN has been away and is back."""
        if text not in self._emitted and len(self._emitted) < MAX_EVENTS:
            self._emitted.add(text)
            self._node.events.emit("openadr.trouble", text, logging.WARNING)


def _response(message: Element, code: int = OK) -> dict[str, Any]:
    return {
        "response_code": code,
        "response_description": "OK" if code == OK else "Refused",
        "request_id": message.text("requestID"),
    }


def _opt_type(opted_out: bool) -> str:
    return "optOut" if opted_out else "optIn"


def _poll_seconds(registration: Element) -> int:
    seconds = None
    with contextlib.suppress(ValueError):
        seconds = registration.seconds("oadrRequestedOadrPollFreq/duration")
    return min(max(seconds or POLL_SECONDS, SHORTEST_POLL_SECONDS), LONGEST_POLL_SECONDS)

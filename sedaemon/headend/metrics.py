"""Prometheus metrics, read from the operations at each scrape. An unknown value has no sample."""

import asyncio
from collections.abc import Iterable
from datetime import datetime

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import Metric

from sedaemon.clusters.drlc import DrlcClient, DrlcServer
from sedaemon.clusters.metering import MeteringClient, MeteringServer
from sedaemon.clusters.prepayment import PrepaymentServer
from sedaemon.clusters.price import PriceClient, PriceServer
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operations.event import live_events
from sedaemon.headend.operations.price import priced_commodities
from sedaemon.headend.registry import perform
from sedaemon.network.device import State

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
# A name that ends in _total is a counter, and any other a gauge.
METRICS = {
    "build_info": "Always 1. Its labels are the version and the role",
    "network_up": "1 while the stick answers and the network is up",
    "devices": "Devices in each state",
    "device_link_quality": "Of the last frame from a device, 0 to 255",
    "device_last_seen_timestamp_seconds": "When a device was last heard",
    "frames_total": "ZCL frames taken in and sent out",
    "frames_undelivered_total": "Frames sent that were not acknowledged",
    "events_total": "Events of each kind",
    "meter_available": "1 while a meter can be read",
    "meter_delivered_total": "A meter's register of consumption",
    "meter_received_total": "A meter's register of export",
    "meter_demand": "Present demand, negative for an export",
    "meter_read_timestamp_seconds": "When a meter was last read",
    "price": "The price in force, in the currency's major unit",
    "load_events": "Load control events that are running or scheduled",
    "load_shed": "On a device, 1 while its load is shed",
    "prepayment_credit": "Credit in an account that is kept here",
    "prepayment_debt": "What that account owes",
}


class _Samples:
    def __init__(self) -> None:
        self._families: dict[str, Metric] = {}

    def add(self, name: str, value: float | str | None, /, **labels: str | None) -> None:
        if value is None:
            return
        full_name = f"sedaemon_{name}"
        if name not in self._families:
            kind = "counter" if name.endswith("_total") else "gauge"
            self._families[name] = Metric(full_name.removesuffix("_total"), METRICS[name], kind)
        texts = {label: text or "" for label, text in labels.items()}
        self._families[name].add_sample(full_name, texts, float(value))

    def collect(self) -> Iterable[Metric]:
        return self._families.values()


async def scrape(context: OperationContext) -> bytes:
    """Return the metrics in Prometheus' text format. Nothing is asked over the air."""
    samples = _Samples()
    node = context.node
    await _network(context, samples)
    if node.has(MeteringServer, MeteringClient):
        await _meters(context, samples)
    if node.has(PriceServer, PriceClient):
        await _prices(context, samples)
    if node.has(DrlcServer, DrlcClient):
        await _load_control(context, samples)
    for server in node.all(PrepaymentServer):
        credit, debt, unit = await server.preview(
            lambda account: (account.state.credit, account.state.owed, account.state.unit)
        )
        samples.add("prepayment_credit", str(credit), commodity=server.commodity, unit=unit)
        samples.add("prepayment_debt", str(debt), commodity=server.commodity, unit=unit)
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(samples)
    return await asyncio.to_thread(generate_latest, registry)


async def _network(context: OperationContext, samples: _Samples) -> None:
    status = await perform(context, "status", {})
    traffic = context.traffic
    samples.add("build_info", 1, version=status["version"], role=status["role"])
    samples.add("network_up", status["up"])
    for state in State:
        samples.add("devices", status["devices"].get(state, 0), state=state.value)
    for device in await perform(context, "device.list", {}):
        labels = {"eui64": device["eui64"], "name": device["name"]}
        samples.add("device_link_quality", device["link_quality"], **labels)
        samples.add("device_last_seen_timestamp_seconds", _seconds(device["last_seen"]), **labels)
    samples.add("frames_total", traffic.frame_counts["in"], direction="in")
    samples.add("frames_total", traffic.frame_counts["out"], direction="out")
    samples.add("frames_undelivered_total", traffic.undelivered)
    for kind, count in sorted(traffic.event_counts.items()):
        samples.add("events_total", count, kind=kind)


async def _meters(context: OperationContext, samples: _Samples) -> None:
    for meter in await perform(context, "meter.list", {}):
        labels = {"meter": meter["id"], "commodity": meter["commodity"]}
        samples.add("meter_available", meter["available"], **labels)
        samples.add("meter_delivered_total", meter["delivered"], unit=meter["unit"], **labels)
        samples.add("meter_received_total", meter["received"], unit=meter["unit"], **labels)
        samples.add("meter_demand", meter["demand"], unit=meter["demand_unit"], **labels)
        samples.add("meter_read_timestamp_seconds", _seconds(meter["read_at"]), **labels)


async def _prices(context: OperationContext, samples: _Samples) -> None:
    for commodity in priced_commodities(context):
        for direction in ("delivered", "received"):
            flow = {"commodity": commodity, "direction": direction}
            price = await perform(context, "price.current", flow)
            samples.add(
                "price", price["price"], currency=price["currency"], unit=price["unit"], **flow
            )


async def _load_control(context: OperationContext, samples: _Samples) -> None:
    events = await live_events(context)
    for state in ("running", "scheduled"):
        samples.add("load_events", sum(event.state == state for event in events), state=state)
    if context.node.all(DrlcClient):
        samples.add("load_shed", (await perform(context, "event.output", {}))["state"] == "shed")


def _seconds(moment: str | None) -> float | None:
    return None if moment is None else datetime.fromisoformat(moment).timestamp()

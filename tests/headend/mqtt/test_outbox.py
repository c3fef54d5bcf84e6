"""Records reach their reader, each once, whatever happens to the broker or the daemon."""

import asyncio
from decimal import Decimal

import pytest

from sedaemon.clusters.prepayment.ledger import Ledger
from tests.clusters.prepayment.support import flat
from tests.headend.mqtt.broker import until

RECORDS = "sedaemon/home/record"
ACCOUNT = {"prepayment": {"accounts": "electricity"}}


async def feed(esi, *registers, pause=60):
    for register in registers:
        await esi.call("meter.feed", delivered=str(register))
        await asyncio.sleep(pause)


def of_type(name, records):
    return [record for record in records if record["type"] == name]


def registers_in(records):
    return [record["register"] for record in of_type("reading", records)]


@pytest.mark.slow
async def test_the_broker_is_killed_for_an_hour(broker, start_esi, home):
    before = broker.reader(RECORDS)
    esi = await start_esi(ACCOUNT)
    await esi.call("price.import", text=flat("0.20"), name="flat.yaml")
    await home.join("load_control", "heater")
    registers = [Decimal(1000) + Decimal("0.25") * minute for minute in range(66)]
    await feed(esi, *registers[:3])
    before.catch_up()
    assert len(registers_in(before.all(RECORDS))) == 3

    broker.kill()
    event = await esi.call("event.add", duration="10m")
    await feed(esi, *registers[3:33])
    await esi.restart()
    await feed(esi, *registers[33:63])
    # Told once by each of the two daemons, not at every try.
    assert len([e for e in esi.emitted("mqtt.trouble") if "refused" in e.text]) == 2

    # The daemon is back before the reader, and the broker has forgotten both.
    broker.start()
    await until(lambda: len(esi.emitted("mqtt.connected")) == 2, step=1)
    await asyncio.sleep(120)
    after = broker.reader(RECORDS)
    await feed(esi, *registers[63:])
    after.catch_up()

    records = before.all(RECORDS) + after.all(RECORDS)
    assert [record["seq"] for record in records] == list(range(1, len(records) + 1))
    assert len({record["id"] for record in records}) == len(records)
    readings = of_type("reading", records)
    assert [Decimal(each["register"]) for each in readings] == registers
    assert [Decimal(each["total"]) for each in readings] == [each - 1000 for each in registers]
    assert readings[0]["first"]
    assert not readings[1]["first"]
    assert readings[-1].items() >= {"meter": "electricity", "unit": "kWh"}.items()

    entries = of_type("entry", records)
    ledger = await esi.call("prepay.ledger", limit=1000)
    assert [entry["entry"] for entry in entries] == [entry["id"] for entry in ledger]
    # 65 steps of 0.25 kWh at 0.20.
    assert sum(Decimal(entry["amount"]) for entry in entries) == Decimal("-3.25")
    assert entries[-1]["balance"] == "-3.25"
    reports = of_type("report", records)
    assert sorted(each["status"] for each in reports) == ["completed", "received", "started"]
    assert {(each["event"], each["signature"]) for each in reports} == {(event["id"], "valid")}


async def test_a_reading_that_was_stored_but_never_told_is_sent(broker, start_esi):
    reader = broker.reader(RECORDS)
    esi = await start_esi()
    await feed(esi, 1)
    mqtt = esi.settings["mqtt"]
    # As for a daemon that dies after the commit: no code of the front end sees these.
    await esi.restart(mqtt=None)
    await feed(esi, 2, 3)
    await esi.restart(mqtt=mqtt)
    await feed(esi, 4)
    reader.catch_up()
    assert registers_in(reader.all(RECORDS)) == ["1", "2", "3", "4"]


async def test_a_record_that_is_sent_twice_is_the_same_record(broker, start_esi):
    reader = broker.reader(RECORDS)
    esi = await start_esi(commands="read")
    await feed(esi, 1, 2, 3)
    asker = broker.reader("+/+/reply")
    reply = await asker.ask("sedaemon/home/resend", "2")
    assert reply["result"] == {"oldest": 1, "newest": 3}
    records = await until(lambda: reader.all(RECORDS)[4:] and reader.all(RECORDS))
    assert records[3:] == records[1:3]
    assert "`seq`" in (await asker.ask("sedaemon/home/resend", "0"))["error"]


async def test_a_full_outbox_drops_the_oldest_and_says_so(mosquitto, start_esi):
    esi = await start_esi(outbox=10)
    await feed(esi, *range(1, 26), pause=1)
    reader = mosquitto.start().reader(RECORDS)
    await until(lambda: len(reader.all(RECORDS)) == 10, step=1)
    assert registers_in(reader.all(RECORDS)) == [str(number) for number in range(16, 26)]
    assert [event.data["count"] for event in esi.emitted("mqtt.dropped")] == [15]


async def test_records_wait_for_a_reader_only_at_first(broker, start_esi):
    esi = await start_esi(await_reader="2m")
    await feed(esi, 1, 2, 3)
    reader = broker.reader(RECORDS)
    await feed(esi, 4)
    reader.catch_up()
    assert registers_in(reader.all(RECORDS)) == ["4"]


async def test_a_record_that_the_broker_refuses_is_kept(mosquitto, start_esi, caplog):
    rules = mosquitto.directory / "acl"
    rules.write_text("topic readwrite #\ntopic deny sedaemon/home/record\n")
    mosquitto.start(f"acl_file {rules}")
    esi = await start_esi(await_reader="0s")
    await feed(esi, 1, 2)
    assert "refuses messages to sedaemon/home/record: Not authorized" in caplog.text
    assert b'"delivered":"2"' in mosquitto.retained()["sedaemon/home/meter/electricity"]
    mosquitto.kill()
    reader = mosquitto.start().reader(RECORDS)
    await until(lambda: len(reader.all(RECORDS)) == 2, step=1)
    assert registers_in(reader.all(RECORDS)) == ["1", "2"]


async def test_joining_old_ledger_entries_sends_none_again(broker, start_esi):
    reader = broker.reader(RECORDS)
    esi = await start_esi(ACCOUNT)
    await esi.call("price.import", text=flat("0.20"), name="flat.yaml")
    await feed(esi, 0, 1, 2, 3, pause=1)
    later = esi.node.clock.zigbee_now() + 2 * 86_400
    await esi.node.store.transaction(
        lambda db: Ledger(db, "electricity").roll_up(later, 0, esi.node.config.zone)
    )
    assert [entry["amount"] for entry in await esi.call("prepay.ledger")] == ["-0.6"]
    await feed(esi, 4, pause=1)
    reader.catch_up()
    assert [entry["amount"] for entry in of_type("entry", reader.all(RECORDS))] == ["-0.2"] * 4


async def test_a_withdrawal_is_told_with_its_refund(broker, start_esi):
    reader = broker.reader(RECORDS)
    esi = await start_esi(ACCOUNT)
    await esi.call("price.import", text=flat("0.20"), name="flat.yaml")
    await feed(esi, 100, 9000, 140)
    await esi.call("meter.withdraw", delivered="140")
    await asyncio.sleep(120)
    reader.catch_up()
    records = reader.all(RECORDS)
    assert registers_in(records) == ["100", "140"]
    withdrawal, refund = records[-2:]
    expected = {"type": "withdrawal", "register": "140", "change": "-40", "end": None}
    assert withdrawal.items() >= (expected | {"start": records[0]["at"]}).items()
    assert refund.items() >= {"kind": "refund", "amount": "8", "balance": "0"}.items()

"""How many records the top-up and debt logs give (SE 1.2a D.7.2.3.9, D.7.2.3.11)."""

from decimal import Decimal
from functools import partial

import pytest

from sedaemon.clusters import paging
from sedaemon.clusters.prepayment import PrepaymentServer, records
from sedaemon.network.device import Peer
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.command import TO_CLIENT
from tests.clusters.metering.support import plain_device
from tests.clusters.prepayment.support import account

LATEST = 0xFFFFFFFE
ALL_TOP_UPS = wire.GetTopUpLog(LATEST, 0)
ALL_REPAYMENTS = wire.GetDebtRepaymentLog(LATEST, 0, wire.DebtType.ALL_DEBTS)


def post_entries(count, account_transaction):
    """So many top-ups and repayments, of 1 penny, 2 pence, and so on."""
    for pence in range(1, count + 1):
        account_transaction.post("top_up", Decimal(pence) / 100, ending="1234")
        account_transaction.post("debt", -Decimal(pence) / 100, debt=1, outstanding=Decimal(0))


async def account_with_entries(home, count):
    await (await account(home)).tariff("0.20")
    server = home.esi.cluster(PrepaymentServer)
    await server.transaction(partial(post_entries, count))
    return server


@pytest.mark.parametrize(("asked", "given"), [(0, 300), (255, 255)])
async def test_a_log_gives_as_many_records_as_are_asked_for_and_0_is_all(home, asked, given):
    await account_with_entries(home, 300)
    side = (await plain_device(home)).side(wire.CLUSTER.id, TO_CLIENT)
    fetch = partial(paging.request_parts, side, Peer(home.esi.eui64, 1))
    newest_first = list(range(300, 300 - given, -1))

    parts = await fetch(wire.GetDebtRepaymentLog(LATEST, asked, wire.DebtType.ALL_DEBTS))
    assert [record.amount_collected for part in parts for record in part.debts] == newest_first
    parts = await fetch(wire.GetTopUpLog(LATEST, asked))
    assert [record.top_up_amount for part in parts for record in part.top_ups] == newest_first


async def test_a_log_that_is_too_long_ends_before_the_index_that_marks_the_last_command(home):
    server = await account_with_entries(home, 600)
    # Room for one top-up, or two repayments, in each command.
    for log, request in ((records.top_up_log, ALL_TOP_UPS), (records.debt_log, ALL_REPAYMENTS)):
        parts = await server.preview(partial(log, request=request, room=31))
        assert [part.command_index for part in parts] == list(range(0xFE))
        assert {part.total_number_of_commands for part in parts} == {0xFE}

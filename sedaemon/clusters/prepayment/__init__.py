"""The Prepayment cluster (SE 1.2a D.7): accounts that pay for consumption, and their clients."""

from sedaemon.clusters.prepayment.account import MODES, Mode, mode_of
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.changes import AccountChange, pending_changes
from sedaemon.clusters.prepayment.charges import unpriced_intervals
from sedaemon.clusters.prepayment.client import AccountUnits, PrepaymentClient, sendable_code
from sedaemon.clusters.prepayment.codes import (
    MAX_UNUSED_CODES,
    IssuedCode,
    TopUpOutcome,
    cancel_code,
    issue_codes,
    issued_codes,
    tidy_code,
)
from sedaemon.clusters.prepayment.disconnection import (
    cut_off_doubts,
    cut_off_protection,
    status_names,
    update_supply,
)
from sedaemon.clusters.prepayment.ledger import EntryDetails, EntryKind, LedgerEntry
from sedaemon.clusters.prepayment.operator_actions import (
    DebtTerms,
    StartTime,
    adjust_credit,
    cancel_change,
    change_rules,
    enter_code,
    recharge_span,
    set_debt_terms,
    settle_at_price,
)
from sedaemon.clusters.prepayment.records import Snapshot, take_snapshot
from sedaemon.clusters.prepayment.reset import reset_account
from sedaemon.clusters.prepayment.server import PrepaymentServer, close_account
from sedaemon.clusters.prepayment.terminal import TerminalServer

__all__ = [
    "MAX_UNUSED_CODES",
    "MODES",
    "AccountChange",
    "AccountTransaction",
    "AccountUnits",
    "DebtTerms",
    "EntryDetails",
    "EntryKind",
    "IssuedCode",
    "LedgerEntry",
    "Mode",
    "PrepaymentClient",
    "PrepaymentServer",
    "Snapshot",
    "StartTime",
    "TerminalServer",
    "TopUpOutcome",
    "adjust_credit",
    "cancel_change",
    "cancel_code",
    "change_rules",
    "close_account",
    "cut_off_doubts",
    "cut_off_protection",
    "enter_code",
    "issue_codes",
    "issued_codes",
    "mode_of",
    "pending_changes",
    "recharge_span",
    "reset_account",
    "sendable_code",
    "set_debt_terms",
    "settle_at_price",
    "status_names",
    "take_snapshot",
    "tidy_code",
    "unpriced_intervals",
    "update_supply",
]

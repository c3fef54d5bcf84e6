"""The Prepayment cluster (SE 1.2a D.7)."""

from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.client import PrepaymentClient
from sedaemon.clusters.prepayment.server import PrepaymentServer, close_account
from sedaemon.clusters.prepayment.terminal import TerminalServer

__all__ = [
    "AccountTransaction",
    "PrepaymentClient",
    "PrepaymentServer",
    "TerminalServer",
    "close_account",
]

"""One line of the output of `doctor` or `selftest`. It never holds a secret."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    """Whether a check has passed, failed, or only has something to note."""

    OK = "ok"
    NOTE = "note"
    FAIL = "fail"


@dataclass(frozen=True)
class Finding:
    """The name of a check, its verdict, and a sentence about it."""

    check: str
    verdict: Verdict
    text: str

    @property
    def line(self) -> str:
        return f"{self.verdict.upper():<5} {self.check:<14} {self.text}"

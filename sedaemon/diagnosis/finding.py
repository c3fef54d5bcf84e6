"""One line of a report. It never holds a secret."""

from dataclasses import dataclass
from enum import StrEnum


class Verdict(StrEnum):
    OK = "ok"
    NOTE = "note"
    FAIL = "fail"


@dataclass(frozen=True)
class Finding:
    check: str
    verdict: Verdict
    text: str

    @property
    def line(self) -> str:
        return f"{self.verdict.upper():<5} {self.check:<14} {self.text}"

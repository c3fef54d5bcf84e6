"""The "Did you mean" sentence for somebody who has mistyped a name."""

import difflib
from collections.abc import Iterable

_MAX_COMPARED = 80
_MAX_LISTED = 30


def suggest(
    word: str, choices: Iterable[str], *, otherwise: str | None = None, likeness: float = 0.6
) -> str:
    """Return a sentence, with a space before it, that offers the nearest of `choices`.

    If none is that much like the word, the sentence is `otherwise`, or a short list of them all.
    """
    by_lower_case = {choice.lower(): choice for choice in choices}
    typed = word[:_MAX_COMPARED].lower()
    if close := difflib.get_close_matches(typed, by_lower_case, n=1, cutoff=likeness):
        return f" Did you mean {by_lower_case[close[0]]!r}?"
    if otherwise is not None:
        return f" {otherwise}"
    if 0 < len(by_lower_case) <= _MAX_LISTED:
        return f" Choose from: {', '.join(by_lower_case.values())}."
    return ""

"""The reading of YAML into a pydantic model, with each mistake traced to its line and key."""

from typing import Any

import yaml

from sedaemon.errors import InputError
from sedaemon.validation import KeyPath, Mistake, Model, validate

MAX_DEPTH = 16
MAX_VALUES = 50_000


def load(text: str, model: type[Model], source: str, context: Any = None) -> Model:
    """Return the model. Scalars stay text until it types them, so `16:00` and `no` survive."""
    reader = _Reader(source)
    return validate(model, reader.read(text), reader.locate, context)


class _Reader:
    def __init__(self, source: str) -> None:
        self._source = source
        self._lines: dict[KeyPath, int] = {}
        self._values = 0

    def read(self, text: str) -> Any:
        text = text.replace("\u00a0", " ")
        try:
            self._check_nesting(text)
            root = yaml.compose(text, Loader=yaml.SafeLoader)
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            tabs = "'\\t'" in str(error.problem)
            cause = "YAML does not allow tabs here; use spaces" if tabs else error.problem
            raise self._error(line, f"{cause}.") from None
        except yaml.YAMLError:
            raise InputError(f"{self._source} holds control characters; is it text?") from None
        if not isinstance(root, yaml.MappingNode):
            raise InputError(f"{self._source} must hold lines of the form `key: value`.")
        return self._plain(root, ())

    def _check_nesting(self, text: str) -> None:
        depth = 0
        for event in yaml.parse(text, Loader=yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                line = event.start_mark.line + 1 if event.start_mark else 1
                raise self._error(line, f"nested deeper than {MAX_DEPTH}.")

    def _plain(self, node: yaml.Node, path: KeyPath) -> Any:
        line = self._lines.setdefault(path, node.start_mark.line + 1)
        self._values += 1
        if len(path) > MAX_DEPTH or self._values > MAX_VALUES:
            raise self._error(
                line, f"more than {MAX_VALUES:,} values or {MAX_DEPTH} levels, aliases included."
            )
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, (*path, index)) for index, item in enumerate(node.value)]
        if isinstance(node, yaml.MappingNode):
            mapping: dict[str, Any] = {}
            for key, value in node.value:
                line = key.start_mark.line + 1
                if not isinstance(key, yaml.ScalarNode):
                    raise self._error(line, "a key must be plain text.")
                if key.value in mapping:
                    first = self._lines[(*path, key.value)]
                    raise self._error(line, f"{key.value!r} is already set on line {first}.")
                self._lines[(*path, key.value)] = line
                mapping[key.value] = self._plain(value, (*path, key.value))
            return mapping
        return None if node.tag.endswith(":null") else node.value

    def locate(self, mistake: Mistake) -> str:
        """Return the mistake with its line, or with that of the nearest key above it."""
        path = mistake.path
        known = next(path[:n] for n in range(len(path), -1, -1) if path[:n] in self._lines)
        return str(self._error(self._lines[known], str(mistake)))

    def _error(self, line: int, message: str) -> InputError:
        return InputError(f"{self._source}, line {line}: {message}")

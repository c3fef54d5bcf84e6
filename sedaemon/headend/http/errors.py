"""The error that refuses an HTTP request with a given status."""

from http import HTTPStatus


class HttpError(Exception):
    """A refusal, with the status and the headers of its response."""

    def __init__(self, status: HTTPStatus, text: str, headers: dict[str, str] | None = None):
        super().__init__(text)
        self.status = status
        self.headers = headers or {}

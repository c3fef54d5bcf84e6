"""A request that is not carried out."""

from http import HTTPStatus


class HttpError(Exception):
    def __init__(self, status: HTTPStatus, text: str, headers: dict[str, str] | None = None):
        super().__init__(text)
        self.status = status
        self.headers = headers or {}

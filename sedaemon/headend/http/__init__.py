"""The HTTP API, the dashboard, the metrics and the health route.

Names come from aiohttp's own modules: `aiohttp.web` would add 2 MB for a router that we do not use.
"""

from sedaemon.headend.http.server import running

__all__ = ["running"]

"""`python -m gadgets.hosts.health [HOST:PORT]`: exits with 0 if the server answers a query."""

import sys

from gadgets.errors import CsmriError
from gadgets.hosts.client.client import exchange, parse_address
from gadgets.mrd.wire import Query, Response

_TIMEOUT = 5.0


def main(address: str = "127.0.0.1") -> None:
    """A query takes no scan's place, so a busy server is still healthy."""
    try:
        replies = list(exchange(parse_address(address), [Query(0, "csmri::version")], _TIMEOUT))
    except CsmriError as error:
        sys.exit(str(error))
    if not any(isinstance(reply, Response) for reply in replies):
        sys.exit("the server gave no answer to a query; restart it")


if __name__ == "__main__":
    main(*sys.argv[1:2])

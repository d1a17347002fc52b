"""Fetching one address, and no other. FFmpeg would follow redirections and playlists."""

import urllib.request
from http.client import HTTPException, HTTPResponse
from urllib.error import HTTPError, URLError
from urllib.parse import quote, unquote, urlsplit

from segshift._errors import InputError
from segshift.io._streams import Read
from segshift.io.video.streams._address import Address
from segshift.io.video.streams._relay import timed_out


class _NoRedirection(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *arguments: object) -> None:
        raise InputError(f"It redirects to {Address(str(arguments[-1]))}. Give that address.")


def fetch(address: Address) -> tuple[Read, bool]:
    """The body, and whether it is of a stated length. A library's message might hold a password."""
    try:
        response = _response(address)
    except HTTPError as error:
        hint = " Give the right user:password@ in the address." * (error.code == 401)
        raise InputError(f"The server answered with status {error.code}.{hint}") from None
    except InputError:
        raise
    except (OSError, HTTPException, ValueError) as error:
        raise _failure(error.reason if isinstance(error, URLError) else error, address) from None

    def read(size: int) -> bytes:
        try:
            if not (data := response.read1(size)) and response.length:
                raise HTTPException
        except (OSError, HTTPException) as error:
            raise _failure(error, address) from None
        return data

    return read, response.length is not None


def _response(address: Address) -> HTTPResponse:
    parts = urlsplit(address.typed)
    if not parts.hostname or parts.port == 0:  # asking for the port checks it
        raise ValueError
    plain = parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
    plain = quote(plain, safe="!#$%&'()*+,/:;=?@[]")
    passwords = urllib.request.HTTPPasswordMgrWithDefaultRealm()
    if parts.username:
        passwords.add_password(None, plain, unquote(parts.username), unquote(parts.password or ""))
    opener = urllib.request.build_opener(
        _NoRedirection,
        urllib.request.HTTPDigestAuthHandler(passwords),
        urllib.request.HTTPBasicAuthHandler(passwords),
    )
    response: HTTPResponse = opener.open(plain, timeout=address.timeout)
    return response


def _failure(error: object, address: Address) -> InputError:
    if isinstance(error, TimeoutError):
        return timed_out(address.timeout)
    if isinstance(error, ValueError):
        return InputError("The address is not valid. In a password, write / as %2F and # as %23.")
    cause = error.strerror if isinstance(error, OSError) else None
    return InputError(f"The connection failed ({cause})." if cause else "The connection broke off.")

"""The token that a request to one of spa's servers must show."""

import hmac
from base64 import b64decode


def has_token(authorization: str, token: str) -> bool:
    """Whether this header gives it, as a bearer token or as the password."""
    scheme, _, credentials = authorization.partition(" ")
    try:
        is_basic = scheme.lower() == "basic"
        given = b64decode(credentials).partition(b":")[2] if is_basic else credentials.encode("latin-1")
    except ValueError:
        return False
    return hmac.compare_digest(given, token.encode(errors="surrogateescape"))

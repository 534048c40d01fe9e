"""Carry bytes that are not valid UTF-8, which other toolkits' words may hold.

Arrow's strings must be valid UTF-8, so each such byte stands as a private-use character, U+10FE00
plus its value, until it is written out again.
"""

import re

_FIRST = 0x10FE00
STAND_IN = re.compile(f"[{chr(_FIRST)}-{chr(_FIRST + 255)}]")
_STAND_IN_BYTES = re.compile(rb"\xf4\x8f[\xb8-\xbb][\x80-\xbf]")


def with_stand_ins(text: str) -> bytes:
    """Encode text that was decoded with "surrogateescape", with stand-ins for invalid bytes."""
    data = text.encode(errors="surrogatepass")
    return data.replace(b"\xed\xb2", b"\xf4\x8f\xba").replace(b"\xed\xb3", b"\xf4\x8f\xbb")


def original_bytes(word: str) -> bytes:
    return _STAND_IN_BYTES.sub(lambda m: bytes([ord(m[0].decode()) - _FIRST]), word.encode())


def decode_again(word: str, encoding: str) -> str:
    try:
        return with_stand_ins(original_bytes(word).decode(encoding, "surrogateescape")).decode()
    except UnicodeError:
        return word

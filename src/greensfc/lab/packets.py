"""The payload of a probe: a mark, its number, and room for each function on the way to add its stamp."""

import struct

MARK = b"gsfc"
# Twice the longest chain, so that a packet which meets too many functions shows it.
MOST_STAMPS = 64
_LAYOUT = struct.Struct(f"!4sIB{MOST_STAMPS}H")
_COUNT_AT, SMALLEST = 8, _LAYOUT.size


def probe(number: int, size: int = SMALLEST) -> bytes:
    return (MARK + number.to_bytes(4)).ljust(max(size, SMALLEST), b"\0")


def read(payload: bytes) -> tuple[int, tuple[int, ...]] | None:
    """A probe's number and stamps."""
    if len(payload) < SMALLEST or not payload.startswith(MARK):
        return None
    _, number, count, *stamps = _LAYOUT.unpack_from(payload)
    return number, tuple(stamps[:count])


def stamp(frame: bytearray, instance: int) -> None:
    """Change an Ethernet frame if it holds a probe. Other traffic passes as it is."""
    if len(frame) < 42 + SMALLEST or frame[12:15] != b"\x08\x00\x45" or frame[23] != 17 or frame[42:46] != MARK:
        return
    if (count := frame[42 + _COUNT_AT]) < MOST_STAMPS:
        frame[42 + _COUNT_AT] += 1
        struct.pack_into("!H", frame, 42 + _COUNT_AT + 1 + 2 * count, instance)
        frame[40:42] = b"\0\0"  # UDP's checksum is optional.

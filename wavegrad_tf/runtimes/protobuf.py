"""Protobuf's wire format, for messages whose classes are optional or import TensorFlow."""


def field(number: int, payload: bytes) -> bytes:
    """A length-delimited protobuf field."""
    head, size = bytearray([number << 3 | 2]), len(payload)
    while size > 127:
        head.append(size & 127 | 128)
        size >>= 7
    return bytes([*head, size]) + payload


def fields(message: bytes) -> dict[int, list[bytes]]:
    """The length-delimited fields of a message, by their number."""
    found: dict[int, list[bytes]] = {}
    place = 0
    while place < len(message):
        tag, place = _varint(message, place)
        if tag & 7 in (1, 5):  # A number of 64 or 32 bits.
            place += 8 if tag & 7 == 1 else 4
            continue
        size, place = _varint(message, place)
        if tag & 7 == 2:
            if place + size > len(message):
                raise ValueError("the message is cut off")
            found.setdefault(tag >> 3, []).append(message[place : place + size])
            place += size
    return found


def _varint(message: bytes, place: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(message[place : place + 10]):
        value |= (byte & 127) << 7 * count
        if byte < 128:
            return value, place + count + 1
    raise ValueError("a number is cut off")

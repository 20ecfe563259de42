"""GSM 03.38 as it goes on the air: septets packed from the low bits up, eight to seven bytes."""

_CARRIAGE_RETURN = b"\r"
_SMS_BYTES = 140


def pack(septets: bytes, header_bytes: int = 0) -> bytes:
    """Packs a text that is to follow a user data header of that length.

    Seven bits left over at the end would be read as an @, so they hold a carriage return.
    """
    fill = _fill_bits(header_bytes)
    if (fill + 7 * len(septets)) % 8 == 1:
        septets += _CARRIAGE_RETURN
    bits = sum(septet << (fill + 7 * at) for at, septet in enumerate(septets))
    return bits.to_bytes(-(-(fill + 7 * len(septets)) // 8), "little")


def unpack(data: bytes, header_bytes: int = 0) -> bytes:
    """Gives a septet to a byte, without the one that only fills the last byte."""
    fill = _fill_bits(header_bytes)
    count, spare_bits = divmod(max(8 * len(data) - fill, 0), 7)
    septets = bytearray()
    for at in range(count):
        byte, shift = divmod(fill + 7 * at, 8)
        septets.append(int.from_bytes(data[byte : byte + 2], "little") >> shift & 0x7F)
    # Some centres pad with zeros, which read as an @. In a full SMS that is taken to be a real one.
    is_full = header_bytes + len(data) == _SMS_BYTES
    paddings = (_CARRIAGE_RETURN,) if is_full else (_CARRIAGE_RETURN, b"\0")
    is_padded = not spare_bits and bytes(septets[-1:]) in paddings
    return bytes(septets[:-1] if is_padded else septets)


def _fill_bits(header_bytes: int) -> int:
    """After a header, the text begins at the next boundary between septets."""
    return -8 * header_bytes % 7

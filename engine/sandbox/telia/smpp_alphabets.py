"""What `data_coding` 0 stands for, which SMPP leaves to each centre.

Inside, the simulator keeps such a text in the GSM alphabet, a septet to a byte. A centre with
another default converts it on the way in and on the way out.
"""

from engine.sandbox.telia.centre_content import gsm_bytes, gsm_text

PACKED = "gsm-packed"
_CARRIAGE_RETURN = 0x0D


def from_customer(default_alphabet: str, data: bytes, udh_bytes: int) -> bytes:
    """Gives the septets of a submitted text. Raises ValueError."""
    if default_alphabet == "gsm":
        return data
    if default_alphabet != PACKED:
        return gsm_bytes(data.decode(default_alphabet))
    bits = "".join(f"{octet:08b}"[::-1] for octet in data)[_fill_bits(udh_bytes) :]
    septets = bytes(int(bits[at : at + 7][::-1], 2) for at in range(0, len(bits) - 6, 7))
    is_padded = len(bits) % 7 == 0 and septets[-1:] == bytes((_CARRIAGE_RETURN,))
    return septets[:-1] if is_padded else septets


def to_customer(default_alphabet: str, septets: bytes, udh_bytes: int) -> bytes:
    """Writes a handset's text. What the alphabet lacks becomes a question mark."""
    if default_alphabet == "gsm":
        return septets
    if default_alphabet != PACKED:
        return gsm_text(septets).encode(default_alphabet, "replace")
    bits = "0" * _fill_bits(udh_bytes) + "".join(f"{septet:07b}"[::-1] for septet in septets)
    if len(bits) % 8 == 1:
        bits += f"{_CARRIAGE_RETURN:07b}"[::-1]
    return bytes(int(bits[at : at + 8][::-1], 2) for at in range(0, len(bits), 8))


def _fill_bits(udh_bytes: int) -> int:
    """After a header, the text starts where a whole septet would."""
    return -8 * udh_bytes % 7

"""Decodes the usual kind of lossless JPEG by libjpeg-turbo, which is quick and frees the GIL.

That decoder makes up what a damaged stream lacks, and says nothing. So the image is only taken if
coding it again would give a stream of the same length. The format is that of ITU-T T.81, annex H.
"""

from functools import cache

import numpy as np

_FRAME, _TABLES, _SCAN, _RESTARTS = 0xC3, 0xC4, 0xDA, 0xDD


def decode_lossless(stream: bytes, size: tuple[int, int]) -> np.ndarray | None:
    """The uint16 image, or None if the stream is unusual and needs a more tolerant decoder.

    Raises `EOFError` if the stream is too short for its image.
    """
    from imagecodecs import Jpeg8Error, jpeg8_decode

    segments, start = _segments(stream)
    frame, table, scan = (b"".join(segments.get(one, ())) for one in (_FRAME, _TABLES, _SCAN))
    if (
        frame[1:6] != b"".join(length.to_bytes(2) for length in size) + b"\x01"  # One component.
        or not 8 < frame[0] <= 16
        or scan[3:] != b"\x01\x00\x00"  # Predicted from the left, with no bits dropped.
        or len(table) != 17 + sum(table[1:17])
        or _RESTARTS in segments
        or (end := stream.find(b"\xff\xd9", start)) < 0
    ):
        return None
    while stream[end - 1] == 255:  # Fill may precede a marker.
        end -= 1
    # Each byte of 255 is followed by a 0 that holds no data. Anything else there is a marker.
    coded = np.frombuffer(stream, np.uint8, end - start + 1, start)
    stuffing = coded[1:][coded[:-1] == 255]
    if stuffing.any():
        return None
    try:
        image = np.asarray(jpeg8_decode(stream))
    except Jpeg8Error:
        return None
    spare = end - start - len(stuffing) - -(-_coded_bits(image, frame[0], table) // 8)
    if spare < 0:
        raise EOFError
    return None if spare else image


def _segments(stream: bytes) -> tuple[dict[int, list[bytes]], int]:
    """The contents of each marker's segments, and where the coded samples begin."""
    segments: dict[int, list[bytes]] = {}
    at = 2
    while _SCAN not in segments and at + 4 <= len(stream) and stream[at] == 255:
        end = at + 2 + int.from_bytes(stream[at + 2 : at + 4])
        segments.setdefault(stream[at + 1], []).append(stream[at + 4 : end])
        at = end
    return segments, at


@cache
def _categories() -> np.ndarray:
    """The number of bits in the size of each difference, which is taken modulo 65536."""
    sizes = np.abs(np.arange(65536, dtype=np.uint16).view(np.int16).astype(np.int32))
    return np.asarray(np.frexp(sizes)[1], dtype=np.uint8)


def _coded_bits(image: np.ndarray, precision: int, table: bytes) -> int:
    """Each difference takes the code of its category, and as many bits again as that says."""
    flat = image.ravel()
    differences = np.empty_like(flat)
    np.subtract(flat[1:], flat[:-1], out=differences[1:])
    # A row starts from the sample above it, and the first row from the middle of the range.
    above = np.append(np.uint16(1 << (precision - 1)), image[:-1, 0])
    differences[:: image.shape[1]] = image[:, 0] - above
    bits = np.zeros(256, np.uint8)
    bits[list(table[17:])] = np.repeat(np.arange(1, 17), list(table[1:17]))
    bits[:16] += np.arange(16, dtype=np.uint8)
    lengths = _categories().take(differences).tobytes().translate(bits.tobytes())
    return int(np.frombuffer(lengths, np.uint8).sum(dtype=np.int64))

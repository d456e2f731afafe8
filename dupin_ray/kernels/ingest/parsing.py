"""Edge lists whose ids are plain numbers, which are most of the large ones, parsed in one pass."""

from dupin_ray.base.arrays import I64, U8
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import HIGH_NIBBLES, ZEROS, U, eight_digits, word_at

NEWLINE, RETURN, ZERO = b"\n\r0"


@kernel
def parse_edges(text: U8, delimiter: int, width: int, source: int, target: int, sources: I64, targets: I64) -> int:
    """Read lines of `width` unquoted fields, the last line ended too, and return their number.

    `source` and `target` are the places of two fields, whose values go to `sources` and `targets`, one for each line.
    Return -1 unless every line is so, and its source and target are integers below 2^63 written the one plain way.
    Every scan stops at a line end, so the last one keeps them all inside the text.
    """
    if len(text) and text[-1] != NEWLINE:
        return -1
    at = rows = field = 0
    room = min(len(sources), len(targets))
    while at < len(text) and rows < room:
        start = at
        if field == source or field == target:  # noqa: SIM109
            value = U(0)
            while at + 8 < len(text):
                word = word_at(text, at) ^ ZEROS
                if (word | (word + U(0x0606060606060606))) & HIGH_NIBBLES:  # not eight digits
                    break
                value = value * U(10**8) + eight_digits(word)
                at += 8
            while U(text[U(at)]) - U(ZERO) <= U(9):
                value = value * U(10) + U(text[U(at)]) - U(ZERO)
                at += 1
            if not 0 < at - start <= 19 or value >> U(63) or (text[U(start)] == ZERO and at - start > 1):
                return -1
            if field == source:
                sources[U(rows)] = value
            if field == target:
                targets[U(rows)] = value
        else:
            while text[U(at)] != delimiter and text[U(at)] > RETURN:
                at += 1
        field += 1
        if field < width:
            if text[U(at)] != delimiter:
                return -1
        else:
            at += text[U(at)] == RETURN
            if text[U(at)] != NEWLINE:
                return -1
            rows, field = rows + 1, 0
        at += 1
    return rows if at == len(text) and field == 0 else -1

"""A one-pass parser for edge lists whose ids are plain numbers, as those of most large edge lists are."""

from dupin_ray.base.arrays import I64, U8
from dupin_ray.kernels.jit import kernel
from dupin_ray.kernels.primitives import HIGH_NIBBLES, ZEROS, U, eight_digits, word_at

NEWLINE, RETURN, ZERO = b"\n\r0"
SIXES = U(0x0606060606060606)  # adding 6 to a byte from 10 to 15 carries into its high nibble
MOST_DIGITS = 19  # of an integer below 2^63


@kernel
def parse_edges(text: U8, delimiter: int, width: int, source: int, target: int, sources: I64, targets: I64) -> int:
    """Read lines of `width` unquoted fields, and return how many there are, or -1 if the text is not of that form.

    `source` and `target` are the indices of two fields, whose values go to `sources` and `targets`, one for each line.
    Those values must be integers below 2^63, without a sign, spaces or leading zeros. The last line must end with a
    newline too, and the two arrays must have room for all lines. Quotes in the other fields are not noticed, so the
    caller must make sure that the text has none.
    """
    # Every scan below stops at a newline, so the last newline keeps them all inside the text.
    if len(text) and text[-1] != NEWLINE:
        return -1
    at = rows = field = 0
    room = min(len(sources), len(targets))
    while at < len(text) and rows < room:
        start = at
        if field == source or field == target:  # noqa: SIM109
            value = U(0)
            while at + 8 < len(text):  # Take eight digits at once, for as long as there are eight.
                word = word_at(text, at) ^ ZEROS
                if (word | (word + SIXES)) & HIGH_NIBBLES:  # Some byte is not a digit.
                    break
                value = value * U(10**8) + eight_digits(word)
                at += 8
            while U(text[U(at)]) - U(ZERO) <= U(9):
                value = value * U(10) + U(text[U(at)]) - U(ZERO)
                at += 1
            digits = at - start
            if not 0 < digits <= MOST_DIGITS or value >> U(63):
                return -1
            if text[U(start)] == ZERO and digits > 1:
                return -1
            if field == source:
                sources[U(rows)] = value
            if field == target:
                targets[U(rows)] = value
        else:  # Skip the field. A control character up to RETURN stops the scan, as a line end must.
            while text[U(at)] != delimiter and text[U(at)] > RETURN:
                at += 1
        field += 1
        if field < width:
            if text[U(at)] != delimiter:
                return -1
        else:
            at += text[U(at)] == RETURN  # The line may end with CR LF.
            if text[U(at)] != NEWLINE:
                return -1
            rows += 1
            field = 0
        at += 1
    return rows if at == len(text) and field == 0 else -1

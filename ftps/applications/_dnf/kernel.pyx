"""Karp and Luby's rejection sampler, on assignments packed 64 variables to a word."""

from libc.stdint cimport int64_t, uint8_t, uint64_t
from libc.string cimport memcpy

from ftps._core cimport Span, finish_draw, spend, within_budget
from ftps._streams cimport MAIN, Stream, next_below, next_word, open_stream
from ftps.bernoulli._variates cimport decide

import numpy as np


cdef enum:
    PACK = 4  # a term's pieces are padded to a multiple of this, with empty masks

PIECES_PER_PACK = PACK


cdef struct Piece:
    uint64_t word, mask, value  # the literals of one term that lie in one word


cdef inline bint holds(const Piece* piece, const Piece* end, const uint64_t* bits) noexcept nogil:
    """Return whether the assignment `bits` satisfies the term with these pieces.

    They are tested PACK at a time: one alone often holds, so a branch on it would be mispredicted.
    """
    cdef uint64_t wrong
    cdef int each
    while True:
        wrong = 0
        for each in range(PACK):
            wrong |= (bits[piece[each].word] & piece[each].mask) ^ piece[each].value
        if wrong:
            return False
        piece += PACK
        if piece == end:
            return True


cdef inline void unpack(uint64_t word, uint8_t* out, int64_t count) noexcept nogil:
    """Write the low `count` bits of `word`, or all 64 if `count` is more, as a byte each."""
    cdef uint64_t[8] spread
    cdef uint64_t copies, ones = 0x0101010101010101ULL
    cdef int byte
    for byte in range(8):
        # The product copies the byte eight times, and the mask leaves bit k alone in copy k. Adding
        # 127 then sets the top bit of each copy that is not 0, and never carries into the next.
        copies = ((word >> (8 * byte)) & 255) * ones & 0x8040201008040201ULL
        spread[byte] = ((copies + 127 * ones) >> 7) & ones
    if count >= 64:
        memcpy(out, spread, 64)
    else:
        memcpy(out, spread, count)


cdef bint emit(
    Span span, Stream* stream, const uint64_t* bits, const int64_t* variables, int64_t used,
    uint8_t* out, int64_t n,
) noexcept nogil:
    """Write one draw. Variables that are in no term get fair bits only now."""
    cdef int64_t word, index
    for word in range((n + 63) // 64):
        unpack(bits[word] if used == n else next_word(stream), out + 64 * word, n - 64 * word)
        if not spend(span, 8):
            return False
    if used < n:
        for index in range(used):
            out[variables[index]] = (bits[index >> 6] >> (index & 63)) & 1
    return spend(span, used // 4)


def fill(
    Span span not None,
    const int64_t[::1] variables,
    const int64_t[::1] starts,
    const uint64_t[:, ::1] table,
    const int64_t[::1] length_starts,
    const double[::1] length_odds,
    uint8_t[:, ::1] out,
):
    """Make the span's draws. If `out` has no columns, only count their proposals.

    Bit k stands for `variables[k]`. Term t has the pieces `table[starts[t]:starts[t + 1]]`. Terms
    of one length are consecutive, and `length_odds` are the odds of a length against longer ones.
    """
    cdef int64_t used = variables.shape[0], n = out.shape[1]
    cdef uint64_t[::1] scratch = np.empty(used // 64 + 1, np.uint64)
    cdef uint64_t* bits = &scratch[0]
    cdef const Piece* pieces = <const Piece*>&table[0, 0]
    cdef const int64_t* places = &variables[0] if used else NULL
    cdef int64_t length, term, earlier, index, proposals = 0
    cdef Stream stream
    with nogil:
        while span.done < span.count:
            if proposals == 0:
                open_stream(&stream, span.key, span.first + span.done, 0, 0, MAIN)
            proposals += 1
            if not within_budget(span, proposals):
                break
            # Propose a term, in proportion to its assignments, and then one of those uniformly.
            length = 0
            while length < length_odds.shape[0] and not decide(&stream, length_odds[length]):
                length += 1
            term = length_starts[length]
            term += next_below(&stream, length_starts[length + 1] - term)
            for index in range(scratch.shape[0]):
                bits[index] = next_word(&stream)
            for index in range(starts[term], starts[term + 1]):
                bits[pieces[index].word] &= ~pieces[index].mask
                bits[pieces[index].word] |= pieces[index].value

            # An assignment counts only for the first term that it satisfies, so all are as likely.
            earlier = 0
            while earlier < term and not holds(
                pieces + starts[earlier], pieces + starts[earlier + 1], bits
            ):
                earlier += 1
            if not spend(span, 20 + scratch.shape[0] + 4 * earlier):
                break
            if earlier == term:
                if n and not emit(span, &stream, bits, places, used, &out[span.done, 0], n):
                    break
                finish_draw(span, proposals, proposals - 1)
                proposals = 0

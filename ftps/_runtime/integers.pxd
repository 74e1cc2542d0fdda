# Arrays of integers whose width, 1, 2 or 4 bytes, is known only at run time.

from libc.stdint cimport int8_t, int16_t, int32_t, int64_t


cdef inline void put(char* array, int64_t index, int32_t value, int64_t width) noexcept nogil:
    if width == 1:
        (<int8_t*>array)[index] = value
    elif width == 2:
        (<int16_t*>array)[index] = value
    else:
        (<int32_t*>array)[index] = value


cdef inline int32_t get(const char* array, int64_t index, int64_t width) noexcept nogil:
    if width == 1:
        return (<const int8_t*>array)[index]
    if width == 2:
        return (<const int16_t*>array)[index]
    return (<const int32_t*>array)[index]

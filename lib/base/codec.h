/* Little-endian integers and varints, of which every format is built. */
#pragma once

#include "lib/base/util.h"

#include <endian.h>
#include <string.h>

/* The put functions return the end of what they wrote. The caller provides the room. */
static inline uint8_t *put_fixed(uint8_t *at, uint64_t value, size_t width)
{
    const uint64_t little = htole64(value);
    memcpy(at, &little, width);
    return at + width;
}

static inline uint8_t *put_varint(uint8_t *at, uint64_t value)
{
    for (; value >= 0x80; value >>= 7)
        *at++ = (uint8_t)(value | 0x80);
    *at++ = (uint8_t)value;
    return at;
}

static inline uint8_t *put_bytes(uint8_t *at, const void *bytes, size_t size)
{
    memcpy(at, bytes, size);
    return at + size;
}

/* Reads untrusted bytes. A read past the end gives zeros and sets `failed`, which stays set. */
struct decoder {
    const uint8_t *at;
    const uint8_t *end;
    bool failed;
};

static inline struct decoder decoder_over(const void *data, size_t size)
{
    return (struct decoder){.at = data, .end = (const uint8_t *)data + size};
}

static inline size_t decoder_left(const struct decoder *in)
{
    return (size_t)(in->end - in->at);
}

static inline void get_bytes(struct decoder *in, void *bytes, size_t size)
{
    if (decoder_left(in) < size) {
        in->failed = true;
        memset(bytes, 0, size);
        return;
    }
    memcpy(bytes, in->at, size);
    in->at += size;
}

static inline uint64_t get_fixed(struct decoder *in, size_t width)
{
    uint64_t little = 0;
    get_bytes(in, &little, width);
    return le64toh(little);
}

static inline uint64_t get_varint(struct decoder *in)
{
    uint64_t value = 0;
    for (unsigned shift = 0; shift < 64 && in->at < in->end; shift += 7) {
        const uint8_t byte = *in->at++;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return value;
    }
    in->failed = true;
    return 0;
}

#include "daemon/analyze/rabin.h"

#include "lib/base/hash.h"

#define POLYNOMIAL UINT64_C(0x3da3358b4dc173) /* irreducible over GF(2) */
#define DEGREE 53
#define WINDOW_SIZE ((size_t)48)
#define BATCH_SIZE ((size_t)16384)

struct series {
    struct checksum_stream *stream;
    uint64_t length; /* of the open chunk */
    bool has_data;
};

/* A possible boundary for the smallest size. Each larger size uses a subset of them. */
struct candidate {
    uint32_t end;
    uint32_t value;
};

struct rabin {
    rabin_visitor visit;
    void *context;
    uint64_t reduce[256];    /* reduces the top byte modulo POLYNOMIAL */
    uint64_t slide_out[256]; /* removes the byte that leaves the window */
    uint64_t fingerprint;
    uint64_t offset;
    struct series series[ANALYSIS_SIZES];
    uint8_t bytes[WINDOW_SIZE + BATCH_SIZE]; /* the previous window, then the current batch */
    struct candidate candidates[BATCH_SIZE];
};

static uint64_t append(const struct rabin *rabin, uint64_t fingerprint, uint8_t byte)
{
    return (fingerprint << 8 | byte) ^ rabin->reduce[fingerprint >> (DEGREE - 8)];
}

static void fill_tables(struct rabin *rabin)
{
    for (uint64_t byte = 0; byte < 256; byte++) {
        uint64_t rest = byte << DEGREE;
        for (unsigned bit = 8; bit-- > 0;)
            rest ^= rest >> (DEGREE + bit) & 1 ? POLYNOMIAL << bit : 0;
        rabin->reduce[byte] = rest | byte << DEGREE;
    }
    for (uint64_t byte = 0; byte < 256; byte++) {
        rabin->slide_out[byte] = byte;
        for (size_t i = 1; i < WINDOW_SIZE; i++)
            rabin->slide_out[byte] = append(rabin, rabin->slide_out[byte], 0);
    }
}

struct rabin *rabin_new(rabin_visitor visit, void *context)
{
    struct rabin *rabin = calloc(1, sizeof(*rabin));
    for (size_t i = 0; rabin && i < ANALYSIS_SIZES; i++) {
        rabin->series[i].stream = checksum_stream_new();
        if (!rabin->series[i].stream)
            rabin_free(TAKE(rabin));
    }
    if (!rabin)
        return NULL;
    rabin->visit = visit;
    rabin->context = context;
    fill_tables(rabin);
    return rabin;
}

void rabin_free(struct rabin *rabin)
{
    for (size_t i = 0; rabin && i < ANALYSIS_SIZES; i++)
        checksum_stream_free(rabin->series[i].stream);
    free(rabin);
}

static uint64_t threshold_of(size_t series)
{
    return (UINT64_C(1) << 32) / ((ANALYSIS_SIZE_MIN << series) / 4 * 3);
}

static size_t find_candidates(struct rabin *rabin, size_t length)
{
    uint64_t fingerprint = rabin->fingerprint;
    size_t count = 0;
    for (size_t i = 0; i < length; i++) {
        fingerprint = append(rabin, fingerprint ^ rabin->slide_out[rabin->bytes[i]],
                             rabin->bytes[WINDOW_SIZE + i]);
        if ((uint32_t)~fingerprint < threshold_of(0))
            rabin->candidates[count++] =
                (struct candidate){(uint32_t)i + 1, (uint32_t)~fingerprint};
    }
    rabin->fingerprint = fingerprint;
    return count;
}

static int end_chunk(struct rabin *rabin, size_t index, uint64_t end)
{
    struct series *series = &rabin->series[index];
    const struct rabin_chunk chunk = {index, end - series->length, series->length,
                                      checksum_stream_take(series->stream)};
    const bool has_data = series->has_data;
    series->length = 0;
    series->has_data = false;
    return has_data ? rabin->visit(&chunk, rabin->context) : 0;
}

static int cut_batch(struct rabin *rabin, size_t index, size_t length, size_t count)
{
    struct series *series = &rabin->series[index];
    const uint64_t average = ANALYSIS_SIZE_MIN << index;
    const uint64_t threshold = threshold_of(index);
    const struct candidate *next = rabin->candidates;
    const struct candidate *last = next + count;
    for (size_t start = 0, end; start < length; start = end) {
        while (next < last &&
               (next->value >= threshold || series->length + next->end < start + average / 4))
            next++;
        const uint64_t cut =
            MIN(next < last ? next->end : UINT64_MAX, start + 4 * average - series->length);
        end = MIN(cut, length);
        checksum_stream_add(series->stream, rabin->bytes + WINDOW_SIZE + start, end - start);
        series->has_data =
            series->has_data || !is_zero(rabin->bytes + WINDOW_SIZE + start, end - start);
        series->length += end - start;
        if (end == cut)
            TRY(end_chunk(rabin, index, rabin->offset + end));
    }
    return 0;
}

int rabin_add(struct rabin *rabin, uint64_t offset, const uint8_t *bytes, size_t length)
{
    if (offset != rabin->offset)
        TRY(rabin_end(rabin));
    rabin->offset = offset;
    for (size_t done = 0; done < length; done += BATCH_SIZE) {
        const size_t size = MIN(length - done, BATCH_SIZE);
        memcpy(rabin->bytes + WINDOW_SIZE, bytes + done, size);
        const size_t count = find_candidates(rabin, size);
        for (size_t i = 0; i < ANALYSIS_SIZES; i++)
            TRY(cut_batch(rabin, i, size, count));
        memmove(rabin->bytes, rabin->bytes + size, WINDOW_SIZE);
        rabin->offset += size;
    }
    return 0;
}

int rabin_end(struct rabin *rabin)
{
    rabin->fingerprint = 0;
    memset(rabin->bytes, 0, WINDOW_SIZE);
    for (size_t i = 0; i < ANALYSIS_SIZES; i++)
        if (rabin->series[i].length > 0)
            TRY(end_chunk(rabin, i, rabin->offset));
    return 0;
}

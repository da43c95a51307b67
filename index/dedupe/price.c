#include "index/dedupe/price.h"

#define WHOLE UINT64_C(1000000)

/* A file extent item and a backreference, in leaves that are two thirds full and stored twice. */
#define FRAGMENT_BYTES 320

/* A snapshot's file gets them in order, which fills the leaves. Measured on the reference images.
 */
#define COPIED_FRAGMENT_BYTES 220

/* At most three bytes are written for each byte that is freed. */
#define LOW_YIELD (WHOLE / 4)

/* At most seven. */
#define FAIR_YIELD (WHOLE / 8)

/* A lower yield is fair too if it is many blocks. Of a few, the new fragments would take much. On
 * the reference disk images, a pass then frees 97% of all that can be freed instead of 96%. */
#define FAIR_YIELD_OF_LARGE (WHOLE / 12)
#define LARGE_GAIN (64 * KIB)

uint64_t price_metadata(struct extent_change change)
{
    return change.metadata + change.fragments * FRAGMENT_BYTES +
           change.copied_fragments * COPIED_FRAGMENT_BYTES;
}

struct price price_of(struct extent_change change)
{
    const uint64_t spent = change.rewritten + price_metadata(change);
    struct price price = {.gain = (int64_t)change.freed - (int64_t)spent};
    if (spent > 0 && price.gain <= 0)
        return price;
    price.yield = spent == 0 ? WHOLE : (uint64_t)price.gain * WHOLE / change.freed;
    const uint64_t fair = price.gain >= (int64_t)LARGE_GAIN ? FAIR_YIELD_OF_LARGE : FAIR_YIELD;
    if (price.yield >= LOW_YIELD)
        price.class = PRICE_LOW;
    else
        price.class = price.yield >= fair ? PRICE_FAIR : PRICE_HIGH;
    return price;
}

uint64_t price_sufficient_gain(uint64_t size)
{
    return divide_up(size * FAIR_YIELD, WHOLE);
}

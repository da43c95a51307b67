#include "index/dedupe/price.h"

#define WHOLE UINT64_C(1000000)

/* A file extent item and a backreference, in leaves that are two thirds full and stored twice. */
#define FRAGMENT_BYTES 320

/* At most three bytes are written for each byte that is freed. */
#define LOW_YIELD (WHOLE / 4)

/* On the reference disk images 1/2 gets 81% of all that can be freed, 1/8 gets 97% for half a byte
 * written for each byte freed, and 1/32 gets 99% for 0.7. */
#define FAIR_YIELD (WHOLE / 8)

struct price price_of(struct extent_change change)
{
    const uint64_t spent = change.rewritten + change.fragments * FRAGMENT_BYTES;
    struct price price = {.gain = (int64_t)change.freed - (int64_t)spent};
    if (spent > 0 && price.gain <= 0)
        return price;
    price.yield = spent == 0 ? WHOLE : (uint64_t)price.gain * WHOLE / change.freed;
    if (price.yield >= LOW_YIELD)
        price.class = PRICE_LOW;
    else
        price.class = price.yield >= FAIR_YIELD ? PRICE_FAIR : PRICE_HIGH;
    return price;
}

#include "lib/config/nearest.h"

#include <ctype.h>
#include <string.h>

#define WORD_MAX 40
#define ABBREVIATION_MIN 3

static bool same(char a, char b)
{
    return tolower((uint8_t)a) == tolower((uint8_t)b);
}

/* Counts insertions, deletions, replacements and swaps of neighbours. */
static size_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
    size_t cost[WORD_MAX + 1][WORD_MAX + 1] = {{0}};
    for (size_t j = 0; j <= b_length; j++)
        cost[0][j] = j;
    for (size_t i = 1; i <= a_length; i++) {
        cost[i][0] = i;
        for (size_t j = 1; j <= b_length; j++) {
            const size_t replace = cost[i - 1][j - 1] + (same(a[i - 1], b[j - 1]) ? 0 : 1);
            const size_t skip = MIN(cost[i - 1][j], cost[i][j - 1]) + 1;
            cost[i][j] = MIN(replace, skip);
            if (i > 1 && j > 1 && same(a[i - 1], b[j - 2]) && same(a[i - 2], b[j - 1]))
                cost[i][j] = MIN(cost[i][j], cost[i - 2][j - 2] + 1);
        }
    }
    return cost[a_length][b_length];
}

void nearest_offer(struct nearest *nearest, const char *name)
{
    const size_t word_length = strlen(nearest->word);
    const size_t name_length = strlen(name);
    if (word_length > WORD_MAX || name_length > WORD_MAX)
        return;
    const size_t distance = edit_distance(nearest->word, word_length, name, name_length);
    const size_t shorter = MIN(word_length, name_length);
    const bool same_start =
        shorter >= ABBREVIATION_MIN && strncasecmp(nearest->word, name, shorter) == 0;
    if (!same_start && distance > (name_length + 2) / 3)
        return;
    if (!nearest->name || distance < nearest->distance) {
        nearest->name = name;
        nearest->distance = distance;
    }
}

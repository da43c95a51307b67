#include "lib/config/value.h"

#include <ctype.h>
#include <string.h>

#define SECOND UINT64_C(1000)
#define MINUTE (60 * SECOND)
#define HOUR (60 * MINUTE)
#define DAY (24 * HOUR)
#define FINEST_FRACTION UINT64_C(1000000000)

#define NOT_A_SIZE "expected a size such as 4096, 64M or 1.5 GiB"
#define NOT_A_DURATION "expected a duration such as 90s, 10m or 1h30m, or none"
#define TOO_LARGE "the number is too large"

struct unit {
    const char *names; /* separated by spaces */
    uint64_t factor;
};

static const struct unit size_units[] = {
    {"b byte bytes", 1},       {"k kb ki kib", KIB},
    {"m mb mi mib", MIB},      {"g gb gi gib", GIB},
    {"t tb ti tib", KIB *GIB}, {"p pb pi pib", MIB *GIB},
    {"e eb ei eib", GIB *GIB}, {NULL, 0},
};

static const struct unit time_units[] = {
    {"ms msec", 1},
    {"s sec secs second seconds", SECOND},
    {"m min mins minute minutes", MINUTE},
    {"h hr hrs hour hours", HOUR},
    {"d day days", DAY},
    {"w week weeks", 7 * DAY},
    {NULL, 0},
};

/* A number and its unit: (integer + numerator / denominator) * factor. */
struct term {
    uint64_t integer; /* UINT64_MAX after an overflow */
    uint64_t numerator;
    uint64_t denominator;
    uint64_t factor; /* 0 if no unit was given */
};

static const char *skip_blanks(const char *text)
{
    return text + strspn(text, " \t");
}

static uint64_t find_factor(const struct unit *units, const char *word, size_t length)
{
    for (; units->names; units++) {
        for (const char *name = units->names; *name;) {
            const size_t name_length = strcspn(name, " ");
            if (name_length == length && strncasecmp(name, word, length) == 0)
                return units->factor;
            name = skip_blanks(name + name_length);
        }
    }
    return 0;
}

/* Gives the end of the number, or NULL if there is none. */
static const char *scan_number(const char *text, struct term *term)
{
    *term = (struct term){.denominator = 1};
    const char *at = text;
    for (; isdigit((uint8_t)*at); at++)
        term->integer = term->integer > INT64_MAX / 10 ? UINT64_MAX
                                                       : term->integer * 10 + (uint64_t)(*at - '0');
    if (*at != '.' || !isdigit((uint8_t)at[1]))
        return at == text ? NULL : at;
    for (at++; isdigit((uint8_t)*at); at++) {
        if (term->denominator < FINEST_FRACTION) {
            term->numerator = term->numerator * 10 + (uint64_t)(*at - '0');
            term->denominator *= 10;
        }
    }
    return at;
}

/* Gives what follows the term, or NULL if there is none. */
static const char *scan_term(const char *text, const struct unit *units, struct term *term)
{
    text = scan_number(skip_blanks(text), term);
    if (!text)
        return NULL;
    text = skip_blanks(text);
    size_t length = 0;
    while (isalpha((uint8_t)text[length]))
        length++;
    term->factor = find_factor(units, text, length);
    return length > 0 && term->factor == 0 ? NULL : skip_blanks(text + length);
}

static bool add_term(uint64_t *sum, const struct term *term, uint64_t default_factor)
{
    const uint64_t factor = term->factor ? term->factor : default_factor;
    /* In two parts, so that neither product can overflow. */
    const uint64_t fraction = factor / term->denominator * term->numerator +
                              factor % term->denominator * term->numerator / term->denominator;
    uint64_t integer = 0;
    return !__builtin_mul_overflow(term->integer, factor, &integer) &&
           !__builtin_add_overflow(*sum + fraction, integer, sum) && *sum <= INT64_MAX;
}

int parse_size(const char *text, uint64_t *bytes, const char **cause)
{
    struct term term;
    uint64_t sum = 0;
    text = scan_term(text, size_units, &term);
    if (!text || *text)
        return invalid_value(cause, NOT_A_SIZE);
    if (!add_term(&sum, &term, 1))
        return invalid_value(cause, TOO_LARGE);
    *bytes = sum;
    return 0;
}

int parse_duration(const char *text, uint64_t *milliseconds, const char **cause)
{
    uint64_t sum = 0;
    bool positive = false;
    if (strcasecmp(text, "none") == 0)
        text = "0";
    for (bool first = true; first || *text; first = false) {
        struct term term;
        text = scan_term(text, time_units, &term);
        /* "1h30" could mean minutes or seconds. */
        if (!text || (term.factor == 0 && (!first || *text)))
            return invalid_value(cause, NOT_A_DURATION);
        if (!add_term(&sum, &term, SECOND))
            return invalid_value(cause, TOO_LARGE);
        positive = positive || term.numerator > 0;
    }
    /* A very short time must not turn into "none". */
    *milliseconds = positive ? MAX(sum, 1) : sum;
    return 0;
}

int parse_percentage(const char *text, uint64_t *ppm, const char **cause)
{
    const size_t length = strspn(text, "0123456789.");
    char *rest = NULL;
    const double percent = strtod(text, &rest);
    if (length == 0 || rest != text + length || strcmp(rest + strspn(rest, " "), "%") != 0 ||
        percent > 100)
        return invalid_value(cause, "expected a percentage up to 100%, such as 1% or 0.5%");
    *ppm = (uint64_t)(percent * 1e4 + 0.5); /* NOLINT(bugprone-incorrect-roundings): not negative */
    return 0;
}

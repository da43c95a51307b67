/* A path is matched name by name, and a name character by character. At both levels only the
 * latest wildcard is ever retried, which bounds the time by the product of the two lengths. */
#include "lib/config/glob.h"

#include <ctype.h>
#include <string.h>

#include "lib/base/text.h"
#include "lib/config/value.h"

static bool at_name_end(const char *text)
{
    return *text == '\0' || *text == '/';
}

static const char *next_name(const char *text)
{
    text += strcspn(text, "/");
    return text + strspn(text, "/");
}

/* Reads a character that may be escaped. Gives what follows it, or NULL if there is none. */
static const char *scan_literal(const char *glob, uint32_t *code)
{
    if (*glob == '\\')
        glob++;
    if (at_name_end(glob))
        return NULL;
    *code = text_next(&glob);
    return glob;
}

static const char *scan_named_class(const char *glob, uint32_t code, bool *found)
{
    static const struct {
        const char *name;
        int (*has)(int);
    } classes[] = {
        {"[:alnum:]", isalnum}, {"[:alpha:]", isalpha}, {"[:blank:]", isblank},
        {"[:cntrl:]", iscntrl}, {"[:digit:]", isdigit}, {"[:graph:]", isgraph},
        {"[:lower:]", islower}, {"[:print:]", isprint}, {"[:punct:]", ispunct},
        {"[:space:]", isspace}, {"[:upper:]", isupper}, {"[:xdigit:]", isxdigit},
    };
    for (size_t i = 0; i < ARRAY_SIZE(classes); i++) {
        const size_t length = strlen(classes[i].name);
        if (strncmp(glob, classes[i].name, length) == 0) {
            *found = *found || (code < 0x80 && classes[i].has((int)code));
            return glob + length;
        }
    }
    return NULL;
}

static const char *scan_class_member(const char *glob, uint32_t code, bool *found)
{
    if (glob[0] == '[' && glob[1] == ':') {
        const char *close = glob + 2 + strcspn(glob + 2, "]");
        if (*close && close > glob + 2 && close[-1] == ':')
            return scan_named_class(glob, code, found);
    }
    uint32_t low = 0;
    glob = scan_literal(glob, &low);
    uint32_t high = low;
    if (glob && glob[0] == '-' && glob[1] != ']')
        glob = scan_literal(glob + 1, &high);
    *found = *found || (code >= low && code <= high);
    return low <= high ? glob : NULL;
}

static const char *scan_class(const char *glob, uint32_t code, bool *matches)
{
    const bool inverted = *glob == '!' || *glob == '^';
    bool found = false;
    if (inverted)
        glob++;
    do
        glob = scan_class_member(glob, code, &found);
    while (glob && *glob != ']');
    *matches = found != inverted;
    return glob ? glob + 1 : NULL;
}

/* Tests `code` against a ?, a class or a literal. Gives what follows, or NULL if malformed. */
static const char *scan_element(const char *glob, uint32_t code, bool *matches)
{
    if (*glob == '[')
        return scan_class(glob + 1, code, matches);
    uint32_t literal = 0;
    const char *rest = scan_literal(glob, &literal);
    *matches = rest && (*glob == '?' || literal == code);
    return rest;
}

/* `glob` and `name` each end at their next slash. */
static bool name_matches(const char *glob, const char *name)
{
    const char *after_star = NULL;
    const char *retry = name;
    while (!at_name_end(name)) {
        if (*glob == '*') {
            after_star = ++glob;
            retry = name;
            continue;
        }
        bool matches = false;
        glob = scan_element(glob, text_next(&name), &matches);
        if (glob && matches)
            continue;
        if (!after_star)
            return false;
        text_next(&retry);
        glob = after_star;
        name = retry;
    }
    return at_name_end(glob + strspn(glob, "*"));
}

static bool is_double_star(const char *glob)
{
    const size_t stars = strspn(glob, "*");
    return stars >= 2 && at_name_end(glob + stars);
}

/* A final ** is reached only while a name is left, so it does not match the directory itself. */
bool glob_matches(const char *glob, const char *path)
{
    const char *after_stars = NULL;
    const char *retry = path;
    while (*path) {
        if (is_double_star(glob)) {
            glob = after_stars = next_name(glob);
            retry = path;
        } else if (*glob && name_matches(glob, path)) {
            glob = next_name(glob);
            path = next_name(path);
        } else if (after_stars) {
            glob = after_stars;
            path = retry = next_name(retry);
        } else {
            return false;
        }
    }
    return *glob == '\0';
}

static int check_name(const char *glob, const char **cause)
{
    const size_t dots = strspn(glob, ".");
    if (dots <= 2 && at_name_end(glob + dots))
        return invalid_value(cause, "a pattern cannot have an empty name, '.' or '..' in it");
    while (!at_name_end(glob)) {
        bool matches = false;
        const char *rest = scan_element(glob, 0, &matches);
        if (!rest && *glob == '[')
            return invalid_value(cause, "a [...] class is malformed; write \\[ for a bracket");
        if (!rest)
            return invalid_value(cause, "a name ends in a backslash; write \\\\ for one");
        glob = rest;
    }
    return 0;
}

int glob_check(const char *glob, const char **cause)
{
    if (!*glob)
        return invalid_value(cause, "the pattern is empty");
    for (;; glob++) {
        TRY(check_name(glob, cause));
        glob = strchr(glob, '/');
        if (!glob)
            return 0;
    }
}

char *glob_literals(const char *glob)
{
    char *literals = calloc(strlen(glob) + sizeof("//") + 1, 1);
    if (!literals)
        return NULL;
    char *end = literals;
    *end++ = '/';
    while (*glob) {
        bool matches = false;
        const char *rest = *glob == '/' ? glob + 1 : scan_element(glob, 0, &matches);
        const char *literal = glob + (*glob == '\\');
        if (!strchr("*?[", *glob))
            end = mempcpy(end, literal, (size_t)(rest - literal));
        else if (end[-1] != '\0')
            end++;
        glob = rest;
    }
    *end = '/';
    return literals;
}

/* An input is a pattern and then paths, one to a line. Where fnmatch(3) means the same as a
 * pattern, it is the reference for each name. */
#include "lib/config/pattern.h"
#include "tests/fuzz/support.h"

#include <fnmatch.h>
#include <stdio.h>

#define NAMES_MAX 32

struct names {
    char *items[NAMES_MAX];
    size_t count;
};

/* Splits `text` at its slashes, unless it has an empty name or too many. */
static bool split(char *text, struct names *names)
{
    for (names->count = 0; text; names->count++) {
        if (names->count == NAMES_MAX || !*text || *text == '/')
            return false;
        names->items[names->count] = strsep(&text, "/");
    }
    return true;
}

static bool is_ascii(const char *text)
{
    while (*text && (uint8_t)*text < 0x80)
        text++;
    return !*text;
}

/* fnmatch() has collating symbols, and other rules for a "[:" that names no class. */
static bool has_model(const char *text)
{
    return is_ascii(text) && !strstr(text, "[.") && !strstr(text, "[=") && !strstr(text, "[:") &&
           text[strlen(text) - 1] != ' ';
}

static bool names_match(const struct names *globs, const struct names *path)
{
    /* Whether the globs from i on match the names from j on. */
    bool rest[NAMES_MAX + 1][NAMES_MAX + 1] = {{false}};
    rest[globs->count][path->count] = true;
    for (size_t i = globs->count; i-- > 0;) {
        const char *glob = globs->items[i];
        const bool spans = strlen(glob) >= 2 && !glob[strspn(glob, "*")];
        for (size_t j = path->count; j-- > 0;)
            rest[i][j] = spans ? rest[i + 1][j] || rest[i][j + 1] || rest[i + 1][j + 1]
                               : rest[i + 1][j + 1] && fnmatch(glob, path->items[j], 0) == 0;
    }
    return rest[0][0];
}

static void compare_with_model(const char *text, const char *path, bool excluded)
{
    AUTO_FREE char *glob = strdup(text + (*text == '/'));
    AUTO_FREE char *copy = strdup(path);
    struct names globs, names;
    REQUIRE(glob && copy);
    if (glob[strlen(glob) - 1] == '/')
        glob[strlen(glob) - 1] = '\0';
    if (!split(glob, &globs) || !split(copy, &names))
        return;
    if (*text != '/' && globs.count == 1)
        names = (struct names){{names.items[names.count - 1]}, 1};
    REQUIRE(excluded == names_match(&globs, &names));
}

static void require_literal_match(const char *path)
{
    AUTO_FREE char *text = calloc(2, strlen(path) + 1);
    CLEANUP(patterns_free) struct patterns patterns = {0};
    const char *cause = NULL;
    REQUIRE(text);
    char *at = text;
    for (const char *from = path; *from; from++) {
        if (*from != '/' && (uint8_t)*from < 0x80)
            *at++ = '\\';
        *at++ = *from;
    }
    MUST(patterns_add(&patterns, text, &cause));
    REQUIRE(patterns_exclude(&patterns, path, false));
}

static bool is_path(const char *text)
{
    return *text && *text != '/' && text[strlen(text) - 1] != '/' && !strstr(text, "//");
}

void fuzz_one(struct decoder in)
{
    AUTO_FREE char *text = take_text(&in, '\n');
    CLEANUP(patterns_free) struct patterns alone = {0};
    CLEANUP(patterns_free) struct patterns all_but_it = {0};
    AUTO_FREE char *negation = NULL;
    const char *cause = NULL;
    const int result = patterns_add(&alone, text, &cause);
    if (result < 0) {
        REQUIRE(result == -EINVAL && cause && alone.count == 0);
        return;
    }
    const bool is_negated = *text == '!';
    MUST(asprintf(&negation, "!%s", text + is_negated));
    MUST(patterns_add(&all_but_it, "*", &cause));
    MUST(patterns_add(&all_but_it, negation, &cause));
    while (decoder_left(&in) > 0) {
        AUTO_FREE char *path = take_text(&in, '\n');
        const bool as_file = patterns_exclude(&alone, path, false);
        const bool as_directory = patterns_exclude(&alone, path, true);
        REQUIRE(as_file <= as_directory && !(is_negated && as_directory));
        if (is_negated || !is_path(path))
            continue;
        REQUIRE(patterns_exclude(&all_but_it, path, true) == !as_directory);
        require_literal_match(path);
        if (has_model(text) && is_ascii(path))
            compare_with_model(text, path, as_directory);
    }
}

void fuzz_set_up(void)
{
    static const char *const seeds[] = {
        "*.tmp\na/b/.x.tmp\na.tmp/b",    "/a?b/\naxb\nc/axb\naéb",
        "logs/**/*.gz\nlogs/a/b/c.gz",   "**/a/**\nb/a/c\na",
        "[!a-c]*[]-]\nd]\na-",           "!keep\\ \nkeep ",
        "[[:digit:][:upper:]x]  \n7\nd", "\\*\\?\xff\n*?\xff",
    };
    for (size_t i = 0; i < ARRAY_SIZE(seeds); i++)
        fuzz_seed(seeds[i], strlen(seeds[i]));
}

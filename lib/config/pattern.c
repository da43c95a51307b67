/* Each pattern is filed in a trie under one key: a literal string that every path it matches must
 * contain. A lookup walks the trie from each position of the path, and tries only the patterns of
 * the keys that it finds. A pattern without any literal has the empty key, and is always tried. */
#include "lib/config/pattern.h"

#include "lib/config/glob.h"

/* A key ends this many bytes after it has become unique, which bounds the size of the trie. */
#define KEY_TAIL_MAX 8

/* Patterns are numbered from 1, in order. Node 0 is the root, and as a link 0 means none. */
#define ROOT 0
#define NONE 0

struct pattern {
    char *glob;       /* without a leading ! and without slashes at its ends */
    uint32_t earlier; /* the previous pattern with the same key */
    bool negated;
    bool directory_only;
    bool anchored;
};

/* The children of a node form a binary tree that branches on the bits of their bytes. */
struct node {
    uint32_t child;
    uint32_t sibling[2];
    uint32_t latest;        /* the last pattern whose key ends here */
    uint16_t pattern_count; /* how many there are, up to UINT16_MAX */
    uint8_t byte;
};

/* Consecutive patterns of a list. A set is immutable while it has several references. */
struct pattern_set {
    size_t references;
    struct pattern_set *older;
    struct pattern *items;
    size_t count, capacity;
    struct node *nodes;
    size_t node_count, node_capacity;
};

/* The link that leads to the child of `parent` for `byte`, or where that child would be linked. */
static uint32_t *child_link(struct node *nodes, uint32_t parent, char byte)
{
    uint32_t *link = &nodes[parent].child;
    for (unsigned bits = (uint8_t)byte; *link && nodes[*link].byte != (uint8_t)byte; bits >>= 1)
        link = &nodes[*link].sibling[bits & 1];
    return link;
}

static size_t count_with_key(const struct pattern_set *set, const char *key)
{
    uint32_t node = ROOT;
    for (; *key; key++) {
        node = *child_link(set->nodes, node, *key);
        if (node == NONE)
            return 0;
    }
    return set->nodes[node].pattern_count;
}

/* The literal that the fewest patterns have as their key, and of those the longest. */
static const char *choose_key(const struct pattern_set *set, const char *literals)
{
    const char *best = "";
    size_t fewest = SIZE_MAX;
    for (const char *key = literals; *key; key += strlen(key) + 1) {
        if (strcmp(key, "/") == 0) /* every path has it */
            continue;
        const size_t pattern_count = count_with_key(set, key);
        if (pattern_count < fewest || (pattern_count == fewest && strlen(key) > strlen(best))) {
            best = key;
            fewest = pattern_count;
        }
    }
    return best;
}

/* There must be room for KEY_TAIL_MAX more nodes. */
static struct node *insert_key(struct pattern_set *set, const char *key)
{
    const size_t node_limit = set->node_count + KEY_TAIL_MAX;
    uint32_t node = ROOT;
    for (; *key && set->node_count < node_limit; key++) {
        uint32_t *link = child_link(set->nodes, node, *key);
        if (*link == NONE) {
            *link = (uint32_t)set->node_count;
            set->nodes[set->node_count++] = (struct node){.byte = (uint8_t)*key};
        }
        node = *link;
    }
    return &set->nodes[node];
}

/* Makes the newest set one that only this list refers to, with room for one more pattern. */
static int reserve_pattern(struct patterns *patterns)
{
    struct pattern_set *set = patterns->newest;
    if (!set || set->references > 1) {
        set = calloc(1, sizeof(*set));
        if (!set)
            return -ENOMEM;
        *set = (struct pattern_set){.references = 1, .older = patterns->newest};
        patterns->newest = set;
    }
    if (set->node_count >= UINT32_MAX - KEY_TAIL_MAX || set->count >= UINT32_MAX - 1)
        return -ENOMEM;
    TRY(array_reserve(&set->nodes, &set->node_capacity, set->node_count + 1 + KEY_TAIL_MAX,
                      sizeof(*set->nodes)));
    if (set->node_count == 0)
        set->nodes[set->node_count++] = (struct node){0};
    return array_reserve(&set->items, &set->capacity, set->count + 1, sizeof(*set->items));
}

static size_t length_without_trailing_spaces(const char *text)
{
    size_t length = 0;
    for (size_t i = 0; text[i]; i++) {
        if (text[i] == ' ')
            continue;
        if (text[i] == '\\' && text[i + 1])
            i++;
        length = i + 1;
    }
    return length;
}

int patterns_add(struct patterns *patterns, const char *text, const char **cause)
{
    struct pattern pattern = {.negated = *text == '!'};
    if (pattern.negated)
        text++;
    pattern.anchored = *text == '/';
    if (pattern.anchored)
        text++;
    size_t length = length_without_trailing_spaces(text);
    pattern.directory_only = length > 0 && text[length - 1] == '/';
    if (pattern.directory_only)
        length--;

    AUTO_FREE char *glob = strndup(text, length);
    TRY(glob ? glob_check(glob, cause) : -ENOMEM);
    AUTO_FREE char *literals = glob_literals(glob);
    TRY(literals ? reserve_pattern(patterns) : -ENOMEM);

    struct pattern_set *set = patterns->newest;
    struct node *node = insert_key(set, choose_key(set, literals));
    pattern.anchored = pattern.anchored || strchr(glob, '/');
    pattern.glob = TAKE(glob);
    pattern.earlier = node->latest;
    set->items[set->count++] = pattern;
    node->latest = (uint32_t)set->count;
    if (node->pattern_count < UINT16_MAX)
        node->pattern_count++;
    patterns->count++;
    return 0;
}

void patterns_copy(struct patterns *copy, const struct patterns *patterns)
{
    *copy = *patterns;
    if (copy->newest)
        copy->newest->references++;
}

struct lookup {
    const struct pattern_set *set;
    const char *path;
    const char *name; /* the last of the path */
    bool is_directory;
    uint32_t match; /* the latest pattern known to match */
    size_t tries;
};

static bool matches(const struct lookup *lookup, uint32_t number)
{
    const struct pattern *pattern = &lookup->set->items[number - 1];
    return (lookup->is_directory || !pattern->directory_only) &&
           glob_matches(pattern->glob, pattern->anchored ? lookup->path : lookup->name);
}

/* A key that recurs in the path has its patterns tried again each time. Once that has cost more
 * than trying every pattern, the lookup does so instead. */
static bool is_over_budget(const struct lookup *lookup)
{
    return lookup->tries > lookup->set->count;
}

static void try_key(struct lookup *lookup, uint32_t node)
{
    const struct pattern_set *set = lookup->set;
    for (uint32_t number = set->nodes[node].latest;
         number > lookup->match && !is_over_budget(lookup);
         number = set->items[number - 1].earlier) {
        lookup->tries++;
        if (matches(lookup, number))
            lookup->match = number;
    }
}

/* Tries the keys that go on from `node` with a prefix of "text/". Repeated slashes count once. */
static void try_keys_from(struct lookup *lookup, uint32_t node, const char *text)
{
    for (;;) {
        node = *child_link(lookup->set->nodes, node, *(*text ? text : "/"));
        if (node == NONE)
            return;
        try_key(lookup, node);
        if (!*text)
            return;
        text += *text == '/' ? strspn(text, "/") : 1;
    }
}

/* The last pattern of the set that matches, or NULL. */
static const struct pattern *find_match(struct lookup lookup)
{
    const struct pattern_set *set = lookup.set;
    if (set->count == 0)
        return NULL;
    try_key(&lookup, ROOT);
    const uint32_t after_slash = *child_link(set->nodes, ROOT, '/');
    if (after_slash != NONE)
        try_keys_from(&lookup, after_slash, lookup.path);
    for (const char *text = lookup.path; *text && !is_over_budget(&lookup); text++)
        try_keys_from(&lookup, ROOT, text);
    if (is_over_budget(&lookup))
        for (uint32_t number = (uint32_t)set->count; number > lookup.match; number--)
            if (matches(&lookup, number))
                return &set->items[number - 1];
    return lookup.match == NONE ? NULL : &set->items[lookup.match - 1];
}

bool patterns_exclude(const struct patterns *patterns, const char *path, bool is_directory)
{
    if (patterns->count == 0 || !*path)
        return false;
    const char *slash = strrchr(path, '/');
    struct lookup lookup = {
        .path = path, .name = slash ? slash + 1 : path, .is_directory = is_directory};
    for (lookup.set = patterns->newest; lookup.set; lookup.set = lookup.set->older) {
        const struct pattern *match = find_match(lookup);
        if (match)
            return !match->negated;
    }
    return false;
}

void patterns_free(struct patterns *patterns)
{
    struct pattern_set *set = patterns->newest;
    while (set && --set->references == 0) {
        struct pattern_set *older = set->older;
        for (size_t i = 0; i < set->count; i++)
            free(set->items[i].glob);
        free(set->items);
        free(set->nodes);
        free(set);
        set = older;
    }
    *patterns = (struct patterns){0};
}

#include "lib/config/settings.h"

#include <ctype.h>
#include <string.h>
#include <sys/un.h>

#define HEARTBEAT_MAX_MS UINT64_C(10000)
#define HOST_ID_MAX 64

static int add_string(void *field, const char *text, const char **cause)
{
    (void)cause;
    return strings_add(field, text);
}

static int set_string(void *field, const char *text, const char **cause)
{
    (void)cause;
    char *copy = strdup(text);
    if (!copy)
        return -ENOMEM;
    free_pointer(field);
    *(char **)field = copy;
    return 0;
}

static int set_size(void *field, const char *text, const char **cause)
{
    return parse_size(text, field, cause);
}

static int set_duration(void *field, const char *text, const char **cause)
{
    return parse_duration(text, field, cause);
}

static int set_interval(void *field, const char *text, const char **cause)
{
    TRY(parse_duration(text, field, cause));
    return *(uint64_t *)field < 1000 ? invalid_value(cause, "must be at least 1s") : 0;
}

static int set_rate(void *field, const char *text, const char **cause)
{
    char size[64] = "0";
    size_t length = strlen(text);
    if (length > 2 && strcasecmp(text + length - 2, "/s") == 0)
        length -= 2;
    if (length >= sizeof(size))
        return invalid_value(cause, "expected a rate such as 50M or 50 MiB/s, or none");
    if (strcasecmp(text, "none") != 0)
        *(char *)mempcpy(size, text, length) = '\0';
    TRY(parse_size(size, field, cause));
    const uint64_t rate = *(uint64_t *)field;
    return rate > 0 && rate < 64 * KIB
               ? invalid_value(cause, "must be at least 64K a second, or none")
               : 0;
}

/* An integer, which `unit` may follow, or "none" for 0. */
static bool scan_count(const char *text, const char *unit, uint64_t limit, uint64_t *count)
{
    char *rest = NULL;
    *count = isdigit((uint8_t)*text) ? strtoull(text, &rest, 10) : 0;
    if (!rest)
        return strcasecmp(text, "none") == 0;
    rest += strspn(rest, " ");
    return *count <= limit && (!*rest || strcmp(rest, unit) == 0);
}

static int set_percent(void *field, const char *text, const char **cause)
{
    return scan_count(text, "%", 100, field)
               ? 0
               : invalid_value(cause, "expected a whole percentage such as 20%, or none");
}

static int set_watches(void *field, const char *text, const char **cause)
{
    return scan_count(text, "", WATCHES_MAX, field)
               ? 0
               : invalid_value(cause, "expected a number up to 1000000, or none");
}

static int set_socket(void *field, const char *text, const char **cause)
{
    if (strlen(text) >= sizeof(((struct sockaddr_un *)NULL)->sun_path))
        return invalid_value(cause, "the path of a socket is at most 107 bytes long");
    return set_string(field, text, cause);
}

static int set_host_id(void *field, const char *text, const char **cause)
{
    return strlen(text) > HOST_ID_MAX ? invalid_value(cause, "must be at most 64 bytes long")
                                      : set_string(field, text, cause);
}

static int add_window(void *field, const char *text, const char **cause)
{
    return window_add(field, text, cause);
}

static int set_memory(void *field, const char *text, const char **cause)
{
    uint64_t *bytes = field;
    TRY(parse_size(text, bytes, cause));
    return *bytes < MEMORY_MIN ? invalid_value(cause, "must be at least 24M") : 0;
}

static int set_block_size(void *field, const char *text, const char **cause)
{
    uint64_t *bytes = field;
    TRY(parse_size(text, bytes, cause));
    if (*bytes < BLOCK_SIZE_MIN || *bytes > BLOCK_SIZE_MAX || !powerof2(*bytes))
        return invalid_value(cause, "must be a power of two from 4K to 1M");
    return 0;
}

static int set_hash(void *field, const char *text, const char **cause)
{
    static const char *const names[HASH_CHOICES] = {"xxh3", "sha1", "sha256", "btrfs", "auto"};
    for (enum hash_choice choice = CHOOSE_XXH3; choice < HASH_CHOICES; choice++) {
        if (strcasecmp(text, names[choice]) == 0) {
            *(enum hash_choice *)field = choice;
            return 0;
        }
    }
    return invalid_value(cause, "must be auto, btrfs, xxh3, sha1 or sha256");
}

const char *share_between_name(enum share_between mode)
{
    static const char *const names[SHARE_MODES] = {"all", "owner", "directory", "file", "common"};
    return names[mode];
}

static int set_share_between(void *field, const char *text, const char **cause)
{
    for (enum share_between mode = SHARE_ALL; mode < SHARE_MODES; mode++) {
        if (strcasecmp(text, share_between_name(mode)) == 0) {
            *(enum share_between *)field = mode;
            return 0;
        }
    }
    return invalid_value(cause, "must be all, owner, directory, file or common");
}

static int set_open_files(void *field, const char *text, const char **cause)
{
    static const char *const names[] = {"auto", "share", "skip"};
    for (enum open_files mode = OPEN_FILES_AUTO; mode < ARRAY_SIZE(names); mode++) {
        if (strcasecmp(text, names[mode]) == 0) {
            *(enum open_files *)field = mode;
            return 0;
        }
    }
    return invalid_value(cause, "must be auto, share or skip");
}

static int set_snapshots(void *field, const char *text, const char **cause)
{
    *(bool *)field = strcasecmp(text, "share") == 0;
    return *(bool *)field || strcasecmp(text, "keep") == 0
               ? 0
               : invalid_value(cause, "must be keep or share");
}

static int set_cow_hint(void *field, const char *text, const char **cause)
{
    *(bool *)field = strcasecmp(text, "auto") == 0;
    return *(bool *)field || strcasecmp(text, "no") == 0
               ? 0
               : invalid_value(cause, "must be auto or no");
}

static int add_warning(void *field, const char *text, const char **cause)
{
    for (enum warning warning = 0; warning < WARNING_KINDS; warning++) {
        if (strcasecmp(text, warning_texts[warning].name) == 0) {
            *(uint64_t *)field |= warning_bit(warning);
            return 0;
        }
    }
    return invalid_value(
        cause, "must be xfs-direct-writes, atime, open-files, no-cow-hint or extent-size-hint");
}

static int set_ppm(void *field, const char *text, const char **cause)
{
    return parse_percentage(text, field, cause);
}

static int add_pattern(void *field, const char *text, const char **cause)
{
    return patterns_add(field, text, cause);
}

static void release_strings(void *field)
{
    strings_free(field);
}

static void release_patterns(void *field)
{
    patterns_free(field);
}

#define FIELD(member) offsetof(struct settings, member)

const struct setting setting_table[] = {
    {"path", "DIR", "A directory to serve", NULL,
     SETTING_REPEATABLE | SETTING_VOLUME_ONLY | SETTING_ABSOLUTE | SETTING_FREE_TEXT, FIELD(paths),
     add_string, release_strings},
    {"state", "DIR", "Keep the state here, on the same filesystem", NULL,
     SETTING_ABSOLUTE | SETTING_FREE_TEXT, FIELD(state), set_string, free_pointer},
    {"memory", "SIZE", "Peak resident memory, at least 24M", "64M", 0, FIELD(memory), set_memory,
     NULL},
    {"hash", "NAME", "Block hash: auto, btrfs, xxh3, sha1 or sha256", "auto", 0, FIELD(hash),
     set_hash, NULL},
    {"block-size", "SIZE", "Block size, 4K to 1M (default: the filesystem's)", NULL, 0,
     FIELD(block_size), set_block_size, NULL},
    {"exclude", "PATTERN", "Skip what matches, as in .gitignore", NULL,
     SETTING_REPEATABLE | SETTING_FREE_TEXT, FIELD(exclude), add_pattern, release_patterns},
    {"min-run", "SIZE", "Shortest run worth a new fragment", "4K", 0, FIELD(min_run), set_size,
     NULL},
    {"max-waste", "PERCENT", "btrfs: space that partly overwritten extents may waste", "8%", 0,
     FIELD(max_waste_ppm), set_ppm, NULL},
    {"share-between", "MODE", "Who may share blocks: all, owner, directory, file or common", "all",
     0, FIELD(share_between), set_share_between, NULL},
    {"common-set", "PERCENT", "Share of distinct blocks that 'common' lets cross", "1%", 0,
     FIELD(common_set_ppm), set_ppm, NULL},
    {"open-files", "MODE", "Files that are open for writing: auto, share or skip", "auto", 0,
     FIELD(open_files), set_open_files, NULL},
    {"snapshots", "MODE", "btrfs: leave snapshots as they are, or deduplicate them: keep or share",
     "keep", 0, FIELD(shares_snapshots), set_snapshots, NULL},
    {"cow-hint", "MODE", "XFS: set cowextsize on shared files that are overwritten: auto or no",
     "auto", 0, FIELD(sets_cow_hint), set_cow_hint, NULL},
    {"suppress-warning", "NAME", "Keep a warning out of the log and status", NULL,
     SETTING_REPEATABLE, FIELD(suppressed_warnings), add_warning, NULL},
    {"max-time", "TIME", "Stop cleanly after this long", "none", 0, FIELD(max_time_ms),
     set_duration, NULL},
    {"min-age", "TIME", "Share only data unchanged for this long (default: 0, in the daemon 10m)",
     NULL, 0, FIELD(min_age_ms), set_duration, NULL},
    {"window", "TIMES", "When sharing may run, as in 'Mon-Fri 01:00-05:00' (default: always)", NULL,
     SETTING_REPEATABLE, FIELD(window), add_window, NULL},
    {"max-read-rate", "SIZE", "Read at most this much a second", "none", 0, FIELD(max_read_rate),
     set_rate, NULL},
    {"max-io-pressure", "PERCENT", "The daemon backs off above this I/O pressure", "20%", 0,
     FIELD(max_io_pressure), set_percent, NULL},
    {"scan-interval", "TIME", "Period of the daemon's scan", "6h", 0, FIELD(scan_interval_ms),
     set_interval, NULL},
    {"max-watches", "COUNT", "Directories that the daemon watches with inotify", "200000", 0,
     FIELD(max_watches), set_watches, NULL},
    {"host-id", "NAME", "This host's name on a shared volume (default: from the machine ID)", NULL,
     0, FIELD(host_id), set_host_id, free_pointer},
    {"host-timeout", "TIME", "Take over the work of a host that is silent for this long", "5m", 0,
     FIELD(host_timeout_ms), set_interval, NULL},
    {"request-expiry", "TIME", "Drop a merge request that its host leaves for this long", "7d", 0,
     FIELD(handoff_expiry_ms), set_interval, NULL},
    {"socket", "PATH", "The daemon's control socket", "/run/dedupd/control",
     SETTING_DAEMON_ONLY | SETTING_ABSOLUTE | SETTING_FREE_TEXT, FIELD(socket), set_socket,
     free_pointer},
    {0},
};

static bool is_spelling_of(const char *name, const char *word)
{
    while (*name && *name == (*word == '_' ? '-' : tolower((uint8_t)*word))) {
        name++;
        word++;
    }
    return !*name && !*word;
}

const struct setting *setting_find(const char *name)
{
    for (const struct setting *setting = setting_table; setting->name; setting++)
        if (is_spelling_of(setting->name, name))
            return setting;
    return NULL;
}

static int assign(struct settings *settings, const struct setting *setting, const char *value,
                  const char **cause)
{
    if (!*value)
        return invalid_value(cause, "the value is empty");
    /* An option overrides the modes of all volumes. config_apply() sets the enclaves last. */
    if (setting->offset == FIELD(share_between))
        enclaves_unref(TAKE(settings->enclaves));
    return setting->parse((char *)settings + setting->offset, value, cause);
}

int settings_init(struct settings *settings)
{
    const char *cause = NULL;
    *settings = (struct settings){.min_age_ms = MIN_AGE_UNSET};
    for (const struct setting *setting = setting_table; setting->name; setting++)
        if (setting->initial)
            TRY(assign(settings, setting, setting->initial, &cause));
    return 0;
}

void settings_free(struct settings *settings)
{
    for (const struct setting *setting = setting_table; setting->name; setting++)
        if (setting->release)
            setting->release((char *)settings + setting->offset);
    free(settings->name);
    strings_free(&settings->served);
    enclaves_unref(settings->enclaves);
    shared_strings_unref(settings->named_states);
    *settings = (struct settings){0};
}

uint32_t settings_block_size(const struct settings *settings, uint32_t unit)
{
    return (uint32_t)MAX(MAX(settings->block_size, BLOCK_SIZE_MIN), unit);
}

bool settings_hash_alike(const struct settings *a, const struct settings *b, uint32_t unit)
{
    return (a->hash == b->hash || a->hash == CHOOSE_AUTO || b->hash == CHOOSE_AUTO) &&
           settings_block_size(a, unit) == settings_block_size(b, unit);
}

uint64_t settings_heartbeat_ms(const struct settings *settings)
{
    return MIN(settings->host_timeout_ms / 4, HEARTBEAT_MAX_MS);
}

int settings_list_add(struct settings_list *list, struct settings **added)
{
    TRY(array_reserve(&list->items, &list->capacity, list->count + 1, sizeof(*list->items)));
    *added = &list->items[list->count++];
    return settings_init(*added);
}

void settings_list_free(struct settings_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        settings_free(&list->items[i]);
    free(list->items);
    *list = (struct settings_list){0};
}

int assignments_add(struct assignments *list, const struct setting *setting, const char *value,
                    const char **cause)
{
    CLEANUP(settings_free) struct settings trial = {0};
    TRY(assign(&trial, setting, value, cause));
    TRY(array_reserve(&list->items, &list->capacity, list->count + 1, sizeof(*list->items)));
    char *copy = strdup(value);
    if (!copy)
        return -ENOMEM;
    list->items[list->count++] = (struct assignment){setting, copy};
    return 0;
}

bool assignments_have(const struct assignments *list, const struct setting *setting)
{
    for (size_t i = 0; i < list->count; i++)
        if (list->items[i].setting == setting)
            return true;
    return false;
}

int assignments_apply(const struct assignments *list, struct settings *settings)
{
    const char *cause = NULL;
    for (size_t i = 0; i < list->count; i++)
        TRY(assign(settings, list->items[i].setting, list->items[i].value, &cause));
    return 0;
}

void assignments_free(struct assignments *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i].value);
    free(list->items);
    *list = (struct assignments){0};
}

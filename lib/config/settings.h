/* The settings of one volume, from defaults, configuration files and options. */
#pragma once

#include "lib/base/hash.h"
#include "lib/base/strings.h"
#include "lib/config/enclaves.h"
#include "lib/config/pattern.h"
#include "lib/config/value.h"
#include "lib/config/warning.h"
#include "lib/config/window.h"

#define MEMORY_MIN (24 * MIB)
#define BLOCK_SIZE_MIN (4 * KIB)
#define BLOCK_SIZE_MAX MIB
#define WATCHES_MAX 1000000
#define MIN_AGE_UNSET UINT64_MAX
#define DAEMON_MIN_AGE_MS (UINT64_C(10) * 60 * 1000)

#define PPM UINT64_C(1000000)

/* What to do with a file that is open for writing. */
enum open_files {
    OPEN_FILES_AUTO, /* share it, unless the filesystem could lose a store through mmap(2) */
    OPEN_FILES_SHARE,
    OPEN_FILES_SKIP,
};

/* The first three are those of enum hash_kind. */
enum hash_choice {
    CHOOSE_XXH3,
    CHOOSE_SHA1,
    CHOOSE_SHA256,
    CHOOSE_BTRFS, /* the filesystem's checksums on btrfs, and else XXH3 */
    CHOOSE_AUTO,  /* that of the existing state, or what is fastest for a new one */
    HASH_CHOICES,
};

struct settings {
    struct strings paths;
    char *state;     /* the state directory, or NULL to search for it */
    uint64_t memory; /* bytes */
    enum hash_choice hash;
    enum share_between share_between;
    uint64_t block_size; /* bytes, or 0 for the filesystem's */
    struct patterns exclude;
    uint64_t min_run;     /* bytes; the shortest range that is deduplicated */
    uint64_t max_time_ms; /* 0 for none */
    uint64_t min_age_ms;  /* or MIN_AGE_UNSET: the default depends on who runs the pass */
    struct window window;
    uint64_t max_read_rate;   /* bytes per second, or 0 for none */
    uint64_t max_io_pressure; /* percent, or 0 for none */
    uint64_t common_set_ppm;  /* parts per million */
    uint64_t max_waste_ppm;
    uint64_t scan_interval_ms;
    uint64_t max_watches;
    char *socket;
    char *host_id; /* or NULL for the machine's */
    uint64_t host_timeout_ms;
    uint64_t handoff_expiry_ms;
    enum open_files open_files;
    bool sets_cow_hint;
    bool shares_snapshots;
    uint64_t suppressed_warnings; /* of warning_bit() */

    /* The rest are not settings: they come from the configured volume, if there is one. */
    char *name;
    struct enclaves *enclaves; /* NULL if all volumes have SHARE_ALL, or an option sets the mode */
    struct strings served;     /* the volume's paths, when arguments have replaced `paths` */
    struct shared_strings *named_states; /* each `state` in the configuration, or NULL */
};

/* All zero is an empty list. Owns its items. */
struct settings_list {
    struct settings *items;
    size_t count;
    size_t capacity;
};

enum setting_flag {
    SETTING_REPEATABLE = 1 << 0,  /* each value adds to the earlier ones */
    SETTING_VOLUME_ONLY = 1 << 1, /* neither an option nor a default in [daemon] */
    SETTING_ABSOLUTE = 1 << 2,    /* a path, which a configuration file must give in full */
    SETTING_FREE_TEXT = 1 << 3,   /* a value may hold the characters that start a comment */
    SETTING_DAEMON_ONLY = 1 << 4, /* not for a [volume] */
};

/* A row of the table behind configuration files, options and --help. */
struct setting {
    const char *name;
    const char *value_name;
    const char *help;
    const char *initial; /* the default as a user would write it, or NULL for all zero */
    unsigned flags;
    size_t offset; /* of the field in struct settings */
    int (*parse)(void *field, const char *text, const char **cause);
    void (*release)(void *field); /* NULL if the field owns nothing */
};

/* Ends with a row whose name is NULL. */
extern const struct setting setting_table[];

/* Values that were checked and wait to be applied, in order. All zero is an empty list. */
struct assignments {
    struct assignment {
        const struct setting *setting;
        char *value;
    } * items;
    size_t count;
    size_t capacity;
};

/* The mode's name, as a user would write it. */
const char *share_between_name(enum share_between mode);

/* The setting of that name, in any case and with `_` for `-`, or NULL. */
const struct setting *setting_find(const char *name);

/* Fills in the defaults. The result needs settings_free() even after a failure. */
int settings_init(struct settings *settings);
void settings_free(struct settings *settings);

/* The block size that they ask for, on a filesystem with blocks of `unit` bytes. */
uint32_t settings_block_size(const struct settings *settings, uint32_t unit);

/* Whether both would build the same index on a filesystem with blocks of `unit` bytes. */
bool settings_hash_alike(const struct settings *a, const struct settings *b, uint32_t unit);

/* The period of the heartbeat that a host writes on a clustered volume. */
uint64_t settings_heartbeat_ms(const struct settings *settings);

/* Appends default settings. `*added` is valid until the list next changes. */
int settings_list_add(struct settings_list *list, struct settings **added);
void settings_list_free(struct settings_list *list);

/* Checks a value and appends a copy. With -EINVAL, `*cause` is a static text that says why. */
int assignments_add(struct assignments *list, const struct setting *setting, const char *value,
                    const char **cause);

/* Whether the list gives `setting` a value. */
bool assignments_have(const struct assignments *list, const struct setting *setting);

/* Applies the values to `settings`, in order. Fails only for lack of memory. */
int assignments_apply(const struct assignments *list, struct settings *settings);
void assignments_free(struct assignments *list);

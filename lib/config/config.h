/* The configuration: a file and the *.conf files in the directory FILE.d, in byte order. */
#pragma once

#include "lib/config/settings.h"

#define CONFIG_DEFAULT_FILE "/etc/dedupd.conf"

struct config_volume {
    char *name;
    char *file; /* where its first heading is */
    unsigned line;
    struct assignments values;
};

struct config {
    struct assignments defaults; /* from [daemon], but for its `exclude` patterns */
    struct patterns exclude;     /* those, compiled once for all volumes */
    struct config_volume *volumes;
    size_t volume_count;
    size_t volume_capacity;
    struct enclaves *enclaves;           /* NULL if all volumes have SHARE_ALL */
    struct shared_strings *named_states; /* each value of `state`; NULL if there is none */
    struct path_index by_real_path;      /* positions in `volumes`; see config_find_volume() */
};

/* Reads `file`, or if that is NULL the default one, which need not exist. Every call makes a new
 * object, and a failure leaves `*config` alone. Logs what is wrong with file, line and cause, and
 * then gives -EINVAL; the only other error, -ENOMEM, is not logged. */
int config_load(const char *file, struct config **config);

void config_free(struct config *config);
DEFINE_CLEANUP(struct config *, config_free)

/* Applies [daemon] and then `volume`, which may be NULL, to settings that are fresh from
 * settings_init(). They may outlive the configuration. Fails only for lack of memory. */
int config_apply(const struct config *config, const struct config_volume *volume,
                 struct settings *settings);

/* The volume with the deepest path that contains `path` once links are resolved, or NULL. The first
 * call resolves the paths of all volumes. Fails only for lack of memory. */
int config_find_volume(struct config *config, const char *path,
                       const struct config_volume **volume);

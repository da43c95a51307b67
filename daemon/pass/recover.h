/* Opening a volume's state for work, whatever has happened to it.
 *
 * The catalog is the authority. The write logs and the index are rebuilt from its block lists
 * without reading data. A slot of the arena can always be dropped. Only a lost catalog or identity
 * costs a rescan. All but recover_open_as_it_is() need the volume's lock with LOCK_EX. */
#pragma once

#include "daemon/pass/engine.h"
#include "lib/task/task.h"

#define PROBLEMS_MAX 4

/* What was found wrong, as static texts. */
struct diagnosis {
    const char *problems[PROBLEMS_MAX];
    size_t count;
};

/* Opens the identity and the catalog, and makes new ones where they are missing, damaged, or made
 * for another hash or block size than the settings'. Migrates an older format first. With `verify`,
 * or after a migration, it also reads the rest of the state and repairs it. Warns of each repair.
 */
int recover_open(struct engine *engine, bool verify, struct diagnosis *diagnosis);

/* A verification that was stopped goes on in the next recover_open(), unless this is called. */
int recover_forget_verification(const struct volume *volume);

/* Returns 1 if it could open them as they are, or 0 if that takes recover_open(). */
int recover_open_as_it_is(struct engine *engine);

/* Repairs the state after a phase has failed with ERROR_DAMAGED or ERROR_CATALOG_DAMAGED. */
int recover_from(struct engine *engine, int damage, struct diagnosis *diagnosis);

/* The same when a repair has not helped. An index that fails again may come from a damaged catalog
 * or from a failing disk, so the catalog is verified, and stays unless that finds it damaged. */
int recover_from_repeated(struct engine *engine, int damage, struct diagnosis *diagnosis);

/* Removes the index and the logs, and leaves the block lists. */
int recover_clear_index(struct volume *volume);

/* The same, and also the block lists and all that refers to them. */
int recover_clear_hashes(struct volume *volume);

/* Verifies all of the state and changes nothing. It refuses a state that needs migration. */
int recover_diagnose(struct engine *engine, struct diagnosis *diagnosis);

static inline bool is_damage(int error)
{
    return error == ERROR_DAMAGED || error == ERROR_CATALOG_DAMAGED;
}

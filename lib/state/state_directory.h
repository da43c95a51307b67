/* An open state directory: whether it can be trusted, and what marks it as dedupd's.
 * volume_paths.h finds and creates it. */
#pragma once

#include "lib/base/util.h"

#include <sys/stat.h>

#define STATE_NAME ".dedupd"

/* An empty file in a state that the setting `state` has named. */
#define STATE_EXPLICIT_FILE "explicit"

/* See state_move.h. */
#define STATE_ORIGIN_FILE "origin"

/* Sets `*refusal` to NULL if the directory may be used, or else to the reason, a static string. */
int state_directory_check(int state, const char **refusal);

/* Whether a state in this directory counts. Below a mount point it does only where no other user
 * can have put it. */
bool state_directory_trusts_parent(const struct statx *parent);

/* Whether it is the empty directory that a btrfs snapshot has in place of a state. */
bool state_directory_is_stub(int state);

/* Opens STATE_NAME in `dir`. Gives -ENOENT if there is none or only a stub, and -EPERM with
 * `*refusal` if it may not be used. */
int state_directory_open(int dir, const char **refusal);

/* Sets mode 0700 and FS_NODUMP_FL, and creates `locks/volume` and `CACHEDIR.TAG` if they are
 * missing. With `is_explicit`, it also creates STATE_EXPLICIT_FILE. */
int state_directory_init(int state, bool is_explicit);

/* Whether its files mark it as explicit or clustered. See volume_paths_is_pinned(). */
bool state_directory_is_pinned(int state);

/* Whether it may hold the only copy of some bytes of a user's file: see intent.h. */
bool state_directory_has_user_data(int state);

/* Takes the volume's lock with that operation of flock(2), and returns its descriptor. It creates
 * nothing and follows no link, so the state may be another user's. */
int state_directory_lock(int state, int operation);

/* Removes what dedupd has created in it: see state_files.h. If anything else is there,
 * `locks/volume` stays too, so that state_directory_check() still accepts the directory. */
int state_directory_clear(int state);

/* Returns 1 if that would remove something, and no flag or read-only mount would stop it. */
int state_directory_can_clear(int state);

/* Clears it. Returns 1 if it has also removed it from `parent`, and 0 if it has to stay. */
int state_directory_remove(int parent, const char *name, int state);

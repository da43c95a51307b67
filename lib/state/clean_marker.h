/* The clean marker, in the file `seal`: a digest of the names, sizes and mtimes of the state's
 * files, as the last pass left them. While it is valid, no pass has been killed and nothing else
 * has touched the state, so nothing needs to be verified. */
#pragma once

#include "lib/base/util.h"

/* Without fsync(2): a marker that a power cut loses costs only a verification. */
int clean_marker_save(int state);

/* Returns 1 if it is valid. A marker of a newer format gives ERROR_TOO_NEW. */
int clean_marker_is_valid(int state);

/* Writes an empty marker of the current format, with fsync(2). It is invalid, and older releases
 * refuse it. */
int clean_marker_begin_migration(int state);

/* Whether that is the marker: a migration has begun, and no pass has ended since. */
bool clean_marker_is_migrating(int state);

/* On a clustered volume, one host's marker would hide another's crash. So each pass there keeps a
 * file `ID.busy` while it runs, and the marker is invalid while there is any. */
int clean_marker_note_pass(int state, uint64_t host, bool is_running);

/* Two changes reach the disk before the commit that records them: a new identity, and a hole that
 * is punched in an arena. The file `ID.changes.busy` exists meanwhile, so that what a crash leaves
 * is not reported as damage. Returns 1 if it has created the file. One that exists already is from
 * a crash, and must stay. */
int clean_marker_note_changes(int state, uint64_t host);

/* Removes that file, after the commit. */
int clean_marker_forget_changes(int state, uint64_t host);

/* Returns 1 if any host has such a file. */
int clean_marker_has_changes(int state);

/* Removes the `.busy` files of killed passes, and leaves the marker invalid. No pass may be
 * running. */
int clean_marker_forget_passes(int state);

/* The record of a verification that was stopped. The marker leaves it out. */
#define VERIFICATION_FILE "verification"

/* The digest that a marker would have now. */
int state_digest(int state, uint64_t *digest);

/* The space that the state takes. The arenas do not count, since their blocks are reflinked. */
int state_size(int state, uint64_t *bytes);

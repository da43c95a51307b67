/* The seal: a digest of the names, sizes and times of the state's files, as a pass left them. While
 * it holds, no pass has died and nothing has touched the state, so nothing needs to be verified. */
#pragma once

#include "lib/base/util.h"

int clean_marker_save(int state);

/* Returns 1 if it holds. */
int clean_marker_is_valid(int state);

/* On a shared volume one host's seal would cover another's crash. So each pass there leaves a mark
 * while it runs, and no seal holds while there is one. */
int clean_marker_note_pass(int state, uint64_t host, bool is_running);

/* Some changes must come before the commit that records them: a new identity, and a punch in an
 * arena. This mark is on disk meanwhile, so that what a crash leaves is not taken for damage.
 * Returns 1 if it has made it. One that is there already is from a crash, and must stay. */
int clean_marker_note_changes(int state, uint64_t host);

/* After the commit. */
int clean_marker_forget_changes(int state, uint64_t host);

/* Returns 1 if any host has such a mark. */
int clean_marker_has_changes(int state);

/* Removes the marks of passes that have died. No pass may be running. */
int clean_marker_forget_passes(int state);

/* The space that the state takes. The arenas take none of their own. */
int state_size(int state, uint64_t *bytes);

/* Opening the catalog's files by ID. */
#pragma once

#include "lib/task/task.h"

/* Opens a file read-only, or an arena. Returns 1 if it is open. If the file has gone or refuses,
 * returns 0 and sets `*cause`; the row is filled if there is one. */
int handle_open(struct work *work, uint64_t id, struct handle *handle, int *cause);

void handle_close(struct handle *handle);

/* The same for a file whose blocks may be shared with others. A block-addressed one counts as opted
 * out. */
int handle_open_source(struct work *work, uint64_t id, struct handle *handle, int *cause);

/* The same, but `work` keeps the handle, which is valid until the next call. */
int handle_borrow(struct work *work, uint64_t id, struct handle **handle, int *cause);

/* Returns 1 if the open file is block-addressed, 0, or the error of reading its start. */
int handle_is_block_addressed(struct work *work, const struct handle *handle);

/* Closes all that `work` keeps open. Names and rows are looked up afresh afterwards. */
void handles_flush(struct work *work);

/* Whether the file is still as it was when its block list was made. An arena always is. */
bool handle_is_current(const struct handle *handle);

/* The same, as of when it was opened. */
bool handle_was_current(const struct handle *handle);

/* Reads one block. Returns 1 if it fits that key, else 0. */
int handle_block_has(struct work *work, const struct handle *handle, uint64_t block, uint64_t key);

/* Whether the file lies in the paths of the pass. */
bool handle_in_scope(const struct work *work, const struct handle *handle);

/* Returns 1 if the pass may deduplicate into the file, or 0 and the reason. */
int handle_may_change(struct work *work, const struct handle *handle, enum skip *reason);

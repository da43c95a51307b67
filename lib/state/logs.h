/* The catalog's table `logs`: a row for each write log that waits to be merged. See writelog.h. */
#pragma once

#include "lib/state/catalog.h"

struct writelog {
    uint64_t id;
    uint64_t host;
    uint64_t bytes; /* the committed length; the file may be longer */
    uint64_t entries;
};

/* Adds an empty log of `log->host`, and sets its ID. */
int logs_add(struct catalog *catalog, struct writelog *log);

/* Stores the log's length. Its file must have been fsynced that far. */
int logs_save(struct catalog *catalog, const struct writelog *log);

/* Returns 1 if there is such a log. */
int logs_has(struct catalog *catalog, uint64_t id);

/* Returns 1 and the first log after `log->id`, or 0. */
int logs_next(struct catalog *catalog, struct writelog *log);

/* Returns 1 and the next higher ID of a host that has a log, or 0. */
int logs_next_host(struct catalog *catalog, uint64_t *host);

/* The entries of all logs. */
int logs_count_all(struct catalog *catalog, uint64_t *entries);

/* The entries of the logs of `open->host`, with `open` in place of its row. */
int logs_count_of_host(struct catalog *catalog, const struct writelog *open, uint64_t *entries);

/* Records that the index may hold the changes of the host's logs above `after` and up to `last`. */
int logs_note_merged(struct catalog *catalog, uint64_t host, uint64_t after, uint64_t last);

/* Returns 1 if that is so for a log of the host with an ID above `after`. */
int logs_has_merged(struct catalog *catalog, uint64_t host, uint64_t after);

/* For a batch that was stopped: stores in its last log how much of its plan is `finished`. */
int logs_pause(struct catalog *catalog, uint64_t last, uint64_t finished);

/* Gives what logs_pause() has stored for the host, or leaves both values alone. */
int logs_find_paused(struct catalog *catalog, uint64_t host, uint64_t *last, uint64_t *finished);

/* Returns 1 if any host has such a batch. What it has shared lacks ENTRY_MATCHED until it ends. */
int logs_has_pause(struct catalog *catalog);

int logs_forget_pauses(struct catalog *catalog);

/* Gives one host's logs to another. That host forms other batches, so a pause is cleared. */
int logs_reassign(struct catalog *catalog, uint64_t from, uint64_t to);

/* The same for the logs of all other hosts. */
int logs_reassign_all(struct catalog *catalog, uint64_t to);

/* Deletes the rows of the host's logs up to `last`. writelog_sweep() removes their files. */
int logs_delete_through(struct catalog *catalog, uint64_t host, uint64_t last);

int logs_clear(struct catalog *catalog);

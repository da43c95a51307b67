/* The hashes under which a volume would list the blocks of a unit that is yet to be fetched. They
 * come from the manifest for XXH3, from a hint file for btrfs's checksums, and otherwise from the
 * block list of a file that an earlier pull has made. All are hints. */
#pragma once

#include "daemon/import/pull.h"
#include "lib/state/blocklist.h"

/* Starts as UNIT_HASHES_INIT. */
struct unit_hashes {
    struct destination *destination;
    int hints; /* a verified copy, or -1 */
    struct list_editor list;
};

#define UNIT_HASHES_INIT ((struct unit_hashes){.hints = -1})

/* For a destination on a volume whose blocks are those of stores. Fetches the hints that it needs,
 * and says so if there are none. */
int unit_hashes_open(struct unit_hashes *source, struct destination *destination);
void unit_hashes_close(struct unit_hashes *source);

/* Gives HASH_NONE where it knows none. `before` is the size of the units before this one. */
int unit_hashes_get(struct unit_hashes *source, const struct unit *unit, uint64_t before,
                    uint64_t *hashes);

/* The `on_cataloged` of a pull's destination: records its units for later pulls. */
int unit_hashes_record(struct destination *destination, struct engine *engine, uint64_t file);

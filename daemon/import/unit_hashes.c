#include "daemon/import/unit_hashes.h"

#include "daemon/store/fetch.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/state/domain.h"
#include "lib/state/pulled_units.h"

static uint64_t short_name(const struct unit *unit)
{
    struct decoder in = decoder_over(unit->name, SHA256_SIZE);
    return get_fixed(&in, 8);
}

int unit_hashes_open(struct unit_hashes *source, struct destination *destination)
{
    const struct pull *pull = destination->context;
    const enum hash_kind kind = destination->method.kind;
    source->destination = destination;
    if (!hash_is_from_sums(kind))
        return 0;
    AUTO_CLOSE int fd = io_temporary(destination->directory);
    TRY(fd);
    const int result = fetch_hints(pull->store, &pull->header, hash_sum_type(kind), fd);
    if (result == 0)
        source->hints = take_fd(&fd);
    else if (result != -ENOMEM && result != -ECANCELED)
        log_info("%s has no usable hints for this volume, so only what earlier pulls have brought "
                 "is cloned; 'dedupctl image hint' adds them",
                 pull->store->name);
    return result == -ENOMEM || result == -ECANCELED ? result : 0;
}

void unit_hashes_close(struct unit_hashes *source)
{
    close_fd(&source->hints);
}

static int copy_from_list(struct unit_hashes *source, const struct unit *unit, uint64_t *hashes)
{
    struct catalog *catalog = source->destination->engine->env.volume->catalog;
    struct file_row row;
    uint64_t location;
    int found = pulled_units_find(catalog, short_name(unit), &location);
    if (found > 0)
        found = files_get(catalog, location_file(location), &row);
    source->list.catalog = catalog;
    for (size_t i = 0; found > 0 && i < unit_blocks(unit); i++) {
        uint64_t entry;
        TRY(editor_get(&source->list, location + i, &entry));
        const uint64_t hash = domain_hash(row.domain, entry_hash(entry));
        if (hash > HASH_ZERO && hash % 2 == source->destination->nocow_class)
            hashes[i] = hash;
    }
    return MIN(found, 0);
}

int unit_hashes_get(struct unit_hashes *source, const struct unit *unit, uint64_t before,
                    uint64_t *hashes)
{
    const struct destination *destination = source->destination;
    const struct hash_method *method = &destination->method;
    uint64_t sums[UNIT_BLOCKS_MAX];
    memset(hashes, 0, unit_blocks(unit) * sizeof(*hashes));
    if (method->kind != HASH_XXH3 && source->hints < 0) {
        const int result = copy_from_list(source, unit, hashes);
        return is_damage(result) ? 0 : result; /* as in destination_clone() */
    }
    if (source->hints >= 0)
        TRY(hints_read(source->hints, hash_sum_type(method->kind), before, unit, sums));
    for (size_t i = 0; i < unit_blocks(unit); i++)
        hashes[i] = source->hints >= 0
                        ? hash_of_sums(method, destination->nocow_class, &sums[i], STORE_BLOCK)
                        : hash_of_digest(method, destination->nocow_class, unit->digests[i]);
    return 0;
}

int unit_hashes_record(struct destination *destination, struct engine *engine, uint64_t file)
{
    const struct pull *pull = destination->context;
    AUTO_MANIFEST struct manifest *manifest = NULL;
    struct unit unit;
    int more;
    if (destination->method.kind == HASH_XXH3)
        return 0;
    TRY(manifest_open(pull->manifest, &manifest));
    while ((more = manifest_next(manifest, &unit)) > 0) {
        TRY(pulled_units_add(engine->env.volume->catalog, short_name(&unit),
                             location_make(file, unit.offset / STORE_BLOCK)));
        TRY(task_step(&engine->task, unit.offset, pull->header.size));
    }
    return more;
}

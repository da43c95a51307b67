#include "index/plan/second_hash.h"

#include "lib/base/io.h"
#include "lib/base/priority.h"
#include "lib/state/domain.h"

int second_hash_read(const struct volume *volume, const struct handle *file, uint64_t location,
                     uint64_t entry, uint64_t *second)
{
    const struct hash_method *method = &volume->identity.method;
    AUTO_FREE uint8_t *data = malloc(method->block_size);
    if (!data)
        return -ENOMEM;
    PRIORITY_BOOST(BOOST_CPU_AND_IO);
    const ssize_t size =
        io_read_some(file->file.fd, data, method->block_size, volume_offset(volume, location));
    if (size <= 0 || entry & ENTRY_YOUNG || is_zero(data, (size_t)size))
        return 0;
    TRY(hash_block_again(method, file->nocow_class, data, (size_t)size, second));
    return key_fits_block(entry_hash(entry), method, file->nocow_class, data, (size_t)size);
}

int second_hash_apply(struct volume *volume, const struct handle *file, struct list_editor *list,
                      uint64_t location, uint64_t kept)
{
    uint64_t entry, second = HASH_NONE;
    TRY(editor_get(list, location, &entry));
    const int fits = second_hash_read(volume, file, location, entry, &second);
    if (fits <= 0 || second == kept)
        return MIN(fits, 0);
    const uint64_t key = domain_key(file->row.domain, second);
    if (key == entry_hash(entry))
        return 0;
    if (entry_is_indexed(entry))
        TRY(writelog_append(&volume->log, CHANGE_REMOVE, location, entry_hash(entry)));
    TRY(writelog_append(&volume->log, CHANGE_ADD, location, key));
    TRY(editor_set(list, location, key | (entry & ENTRY_MATCHED)));
    return 1;
}

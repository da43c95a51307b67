#include "lib/config/enclaves.h"

struct enclaves *enclaves_new(void)
{
    return enclaves_ref(calloc(1, sizeof(struct enclaves)));
}

struct enclaves *enclaves_ref(struct enclaves *enclaves)
{
    if (enclaves)
        enclaves->references++;
    return enclaves;
}

void enclaves_unref(struct enclaves *enclaves)
{
    if (!enclaves || --enclaves->references > 0)
        return;
    for (size_t i = 0; i < enclaves->count; i++) {
        free(enclaves->items[i].path);
        free(enclaves->items[i].real_path);
        free(enclaves->items[i].place);
    }
    free(enclaves->items);
    path_index_free(&enclaves->by_place);
    free(enclaves);
}

int enclaves_add(struct enclaves *enclaves, const char *path, enum share_between mode)
{
    TRY(array_reserve(&enclaves->items, &enclaves->capacity, enclaves->count + 1,
                      sizeof(*enclaves->items)));
    char *copy = strdup(path);
    if (!copy)
        return -ENOMEM;
    enclaves->items[enclaves->count++] = (struct enclave){.path = copy, .share_between = mode};
    return 0;
}

#include "lib/base/strings.h"

int strings_add(struct strings *strings, const char *text)
{
    TRY(array_reserve(&strings->items, &strings->capacity, strings->count + 1, sizeof(char *)));
    char *copy = strdup(text);
    if (!copy)
        return -ENOMEM;
    strings->items[strings->count++] = copy;
    return 0;
}

void strings_free(struct strings *strings)
{
    for (size_t i = 0; i < strings->count; i++)
        free(strings->items[i]);
    free(strings->items);
    *strings = (struct strings){0};
}

struct shared_strings *shared_strings_new(void)
{
    return shared_strings_ref(calloc(1, sizeof(struct shared_strings)));
}

struct shared_strings *shared_strings_ref(struct shared_strings *shared)
{
    if (shared)
        shared->references++;
    return shared;
}

void shared_strings_unref(struct shared_strings *shared)
{
    if (!shared || --shared->references > 0)
        return;
    strings_free(&shared->list);
    free(shared);
}

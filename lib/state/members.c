#include "lib/state/members.h"

#include "lib/base/io.h"
#include "lib/base/record.h"

#include <inttypes.h>
#include <stdio.h>

#define MEMBER_NUMBERS ((size_t)12)

/* What a host stores about each other one: ID, heartbeat count and `seen_ms`. */
#define OBSERVATION_SIZE ((size_t)24)

/* For how many heartbeats a duplicate ID is reported. */
#define DUPLICATE_ID_HEARTBEATS 20

static const struct record_format member_format = {"deduphst", 1};

int member_save(int directory, const struct member *member, const struct members *others)
{
    const uint64_t numbers[MEMBER_NUMBERS] = {
        member->id,        member->heartbeats,     member->heartbeat_ms,  member->duplicate_id_at,
        member->is_daemon, member->is_adopted,     member->hash,          member->block_size,
        member->paths,     member->pending_blocks, member->pending_files, member->pending_handoffs,
    };
    uint8_t body[sizeof(numbers) + HOST_NAME_SIZE + 2 * sizeof(struct boot_history) +
                 MEMBERS_MAX * OBSERVATION_SIZE];
    uint8_t *at = body;
    for (size_t i = 0; i < MEMBER_NUMBERS; i++)
        at = put_fixed(at, numbers[i], 8);
    at = put_bytes(at, member->name, HOST_NAME_SIZE - 1);
    for (size_t i = 0; i < BOOT_HISTORY_LENGTH; i++)
        at = put_fixed(put_fixed(at, member->boot.ids[i], 4), member->daemon.ids[i], 4);
    for (size_t i = 0; i < MIN(others->count, MEMBERS_MAX); i++) {
        const struct member *other = &others->items[i];
        at = put_fixed(put_fixed(put_fixed(at, other->id, 8), other->heartbeats, 8), other->seen_ms,
                       8);
    }
    return record_save(directory, host_file_name(member->id).text, &member_format, body,
                       (size_t)(at - body), false);
}

static bool decode(struct decoder *in, struct member *member)
{
    uint64_t n[MEMBER_NUMBERS];
    for (size_t i = 0; i < MEMBER_NUMBERS; i++)
        n[i] = get_fixed(in, 8);
    *member = (struct member){
        .id = n[0],
        .heartbeats = n[1],
        .heartbeat_ms = n[2],
        .duplicate_id_at = n[3],
        .is_daemon = n[4],
        .is_adopted = n[5],
        .hash = (enum hash_kind)n[6],
        .block_size = (uint32_t)n[7],
        .paths = n[8],
        .pending_blocks = n[9],
        .pending_files = n[10],
        .pending_handoffs = n[11],
        .seen_ms = n[2],
    };
    get_bytes(in, member->name, HOST_NAME_SIZE - 1);
    for (size_t i = 0; i < BOOT_HISTORY_LENGTH; i++) {
        member->boot.ids[i] = (uint32_t)get_fixed(in, 4);
        member->daemon.ids[i] = (uint32_t)get_fixed(in, 4);
    }
    return !in->failed && n[6] < HASH_KINDS;
}

struct loading {
    struct members *members;
    uint64_t observer;
    struct record observed; /* the rest of the observer's file */
};

static void loading_free(struct loading *loading)
{
    record_free(&loading->observed);
}

/* A damaged file counts as a daemon without heartbeats, until its host writes the next one. */
static int load_one(int directory, const char *name, void *context)
{
    struct loading *loading = context;
    struct members *members = loading->members;
    CLEANUP(record_free) struct record record = {0};
    const uint64_t id = strtoull(name, NULL, 16);
    if (strcmp(name, host_file_name(id).text) != 0)
        return 0;
    const int result = record_load(directory, name, &member_format, &record);
    if (result < 0 && result != ERROR_DAMAGED)
        return result == -ENOENT || result == -ESTALE ? 0 : result;
    if (members->count == MEMBERS_MAX)
        return -EUSERS;
    TRY(array_reserve(&members->items, &members->capacity, members->count + 1,
                      sizeof(*members->items)));
    struct member *member = &members->items[members->count++];
    if (result < 0 || !decode(&record.body, member) || member->id != id) {
        *member = (struct member){.id = id, .name = "unknown", .is_daemon = true};
    } else if (id == loading->observer && !loading->observed.bytes) {
        loading->observed = record;
        record.bytes = NULL;
    }
    return 0;
}

struct member *members_find(const struct members *members, uint64_t id)
{
    return members->count
               ? bsearch(&id, members->items, members->count, sizeof(*members->items), compare_u64)
               : NULL;
}

int members_load(int directory, uint64_t observer, uint64_t now, struct members *members)
{
    CLEANUP(loading_free) struct loading loading = {.members = members, .observer = observer};
    members->count = 0;
    TRY(io_list(directory, load_one, &loading));
    if (members->count > 0)
        qsort(members->items, members->count, sizeof(*members->items), compare_u64);
    if (!loading.observed.bytes)
        return 0;
    for (size_t i = 0; i < members->count; i++)
        if (now && members->items[i].id != observer)
            members->items[i].seen_ms = now;
    for (struct decoder *in = &loading.observed.body; decoder_left(in) >= OBSERVATION_SIZE;) {
        struct member *member = members_find(members, get_fixed(in, 8));
        const uint64_t heartbeats = get_fixed(in, 8);
        const uint64_t seen_ms = get_fixed(in, 8);
        if (member && member->id != observer && member->heartbeats == heartbeats)
            member->seen_ms = now ? MIN(seen_ms, now) : seen_ms;
    }
    return 0;
}

int member_remove(int directory, uint64_t id)
{
    return io_remove(directory, host_file_name(id).text);
}

bool member_has_duplicate_id(const struct member *member)
{
    return member->duplicate_id_at &&
           member->heartbeats - member->duplicate_id_at < DUPLICATE_ID_HEARTBEATS;
}

void members_free(struct members *members)
{
    free(members->items);
    *members = (struct members){0};
}

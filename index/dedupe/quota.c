#include "index/dedupe/quota.h"

#include "index/dedupe/ctx.h"
#include "lib/base/clock.h"
#include "lib/base/hash.h"
#include "lib/fs/btrfs_backrefs.h"
#include "lib/task/task.h"

#define STATUS_TRUST_MS 1000
#define LIMITS_TRUST_MS 100

/* qgroups are also charged for the tree blocks that a change adds. */
#define METADATA_MARGIN (256 * KIB)

/* A temporary file takes at most half of a qgroup's room. The rest is left to applications. */
#define STAGING_FACTOR 2

int quota_circumstances(const struct volume *volume, uint64_t *digest)
{
    const struct snapshots *snapshots = &volume->snapshots;
    struct quota_status status = {0};
    if (volume->paths.fs.can_search_tree)
        TRY(btrfs_quota_status(&volume->paths.fs, volume->paths.top, &status));
    /* IDs are given out in order, so this counts the deleted ones, whatever has been created. */
    const uint64_t facts[] = {status.digest, snapshots->last_id - snapshots->living};
    *digest = status.mode == QUOTA_OFF ? 0 : checksum(facts, sizeof(facts), 0) | 1;
    return 0;
}

int quota_mode(struct quota *quota)
{
    const struct volume_paths *paths = &quota->volume->paths;
    if (monotonic_ms() >= quota->status_until_ms) {
        TRY(btrfs_quota_status(&paths->fs, paths->top, &quota->status));
        quota->status_until_ms = monotonic_ms() + STATUS_TRUST_MS;
    }
    return (int)quota->status.mode;
}

enum quota_mode quota_last_mode(const struct quota *quota)
{
    return quota->status.mode;
}

bool quota_has_made_room(const struct quota *quota)
{
    return quota->has_made_room;
}

bool quota_note_skip(struct quota *quota, uint64_t file)
{
    const bool is_new = file != quota->last_skipped;
    quota->last_skipped = file;
    return is_new;
}

void quota_reset(struct quota *quota)
{
    *quota = (struct quota){
        .volume = quota->volume, .task = quota->task, .operations = quota->operations};
}

static int limits_of(struct quota *quota, uint64_t subvolume, struct quota_limits *limits)
{
    const struct volume_paths *paths = &quota->volume->paths;
    const uint64_t now = monotonic_ms();
    for (size_t i = 0; i < QUOTA_CACHED_LIMITS; i++) {
        if (quota->cache[i].subvolume == subvolume && now < quota->cache[i].until_ms) {
            *limits = quota->cache[i].limits;
            return 0;
        }
    }
    TRY(btrfs_quota_limits(&paths->fs, paths->top, subvolume, limits));
    quota->cache[quota->next_cached++ % QUOTA_CACHED_LIMITS] =
        (struct cached_limits){subvolume, now + LIMITS_TRUST_MS, *limits};
    return 0;
}

static uint64_t reference_digest(uint64_t subvolume, const struct extent *extent)
{
    const uint64_t key[] = {extent->disk_extent.address, extent->generation};
    return checksum(key, sizeof(key), subvolume);
}

void quota_note_reference(struct quota *quota, uint64_t subvolume, const struct extent *extent)
{
    const uint64_t digest = reference_digest(subvolume, extent);
    quota->references[digest % QUOTA_REFERENCES] = digest;
}

/* Simple quotas charge an extent for life to the subvolume that wrote it. Referring to another
 * subvolume's extent would evade this one's limit, and keep the other charged after it has deleted
 * its file. Extents that nobody is charged for may be shared with each other. */
static int simple_cost(int fd, uint64_t subvolume, const struct extent *extent,
                       const struct extent *replaced, uint64_t *cost)
{
    uint64_t owner;
    uint64_t old_owner = OWNER_UNKNOWN;
    TRY(btrfs_extent_owner(fd, extent, &owner));
    if (owner == OWNER_NONE && replaced)
        TRY(btrfs_extent_owner(fd, replaced, &old_owner));
    *cost = owner == subvolume || old_owner == OWNER_NONE ? 0 : COST_BARRED;
    return 0;
}

int quota_cost(struct quota *quota, uint64_t subvolume, const struct handle *source,
               const struct extent *extent, const struct extent *replaced, uint64_t *cost)
{
    const int mode = quota_mode(quota);
    const uint64_t digest = reference_digest(subvolume, extent);
    *cost = 0;
    if (mode <= QUOTA_OFF || source->row.subvolume == subvolume)
        return MIN(mode, 0);
    if (mode == QUOTA_SIMPLE)
        return simple_cost(source->file.fd, subvolume, extent, replaced, cost);
    if (quota->references[digest % QUOTA_REFERENCES] == digest)
        return 0;
    const int refers = btrfs_extent_is_referred(source->file.fd, extent, subvolume);
    if (refers != 0)
        return MIN(refers, 0);
    /* FIEMAP does not give the size of a disk extent that the file uses only in part. */
    *cost = extent->flags & EXTENT_EXACT ? extent->disk_extent.disk_size : COST_BARRED;
    return 0;
}

static uint64_t excess(uint64_t amount, uint64_t over)
{
    return amount - MIN(amount, over);
}

static uint64_t lasting_rise(const struct charge *charge)
{
    return excess(charge->written + charge->referred, charge->released);
}

/* Each dedupe call reserves metadata, so it fails with EDQUOT once a commit has found the subvolume
 * over its limit. The new disk extents must therefore fit beside the old one. */
static uint64_t referred_peak(const struct charge *charge)
{
    return excess(charge->referred, charge->is_atomic ? charge->released : 0);
}

static bool has_qgroup(const struct quota_limits *limits, uint64_t qgroup)
{
    for (size_t i = 0; i < limits->count; i++)
        if (qgroup != 0 && limits->items[i].qgroup == qgroup)
            return true;
    return false;
}

static bool has_room(int64_t room, uint64_t needed, int64_t unseen)
{
    return needed == 0 ? room > MIN(unseen, 0)
                       : room >= (int64_t)(needed + METADATA_MARGIN) + unseen;
}

/* Returns 1 if the change fits, given `unseen` bytes that the kernel's usage does not show yet. */
static int fits(struct quota *quota, const struct charge *charge, int64_t unseen)
{
    struct quota_limits ours;
    struct quota_limits theirs = {0};
    const uint64_t staged = STAGING_FACTOR * charge->written;
    TRY(limits_of(quota, charge->subvolume, &ours));
    if (charge->partner)
        TRY(limits_of(quota, charge->partner, &theirs));
    for (const struct quota_limit *limit = ours.items; limit < ours.items + ours.count; limit++) {
        const bool is_common = has_qgroup(&theirs, limit->qgroup);
        if (!has_room(limit->referenced, staged + (is_common ? 0 : referred_peak(charge)),
                      unseen) ||
            !has_room(limit->exclusive, staged + (is_common ? 0 : charge->made_exclusive), unseen))
            return 0;
    }
    return 1;
}

static int commit(struct quota *quota)
{
    TRY(fs_commit(&quota->volume->paths.fs, quota->volume->paths.top));
    memset(quota->cache, 0, sizeof(quota->cache));
    memset(quota->references, 0, sizeof(quota->references));
    quota->charged = quota->released = 0;
    quota->has_committed = true;
    return 0;
}

/* A transaction commit is slow with qgroups, so one is forced only if it could change the
 * answer. */
static int find_room(struct quota *quota, const struct charge *charge)
{

    if (!quota->has_committed) /* usage must show what applications have cloned and deleted */
        TRY(commit(quota));
    const int result = fits(quota, charge, (int64_t)quota->charged);
    const int64_t in_doubt = (int64_t)(quota->charged + quota->released);
    if (result != 0 || in_doubt == 0)
        return result;
    const int may_fit = fits(quota, charge, -in_doubt);
    if (may_fit <= 0)
        return may_fit;
    TRY(commit(quota));
    return fits(quota, charge, 0);
}

static uint64_t peak_rise(const struct charge *charge)
{
    return STAGING_FACTOR * charge->written + referred_peak(charge);
}

const struct quota_operations quota_real = {find_room, peak_rise, commit};

static int find_room_without_commit(struct quota *quota, const struct charge *charge)
{
    return fits(quota, charge, (int64_t)quota->charged);
}

static int refuse_commit(struct quota *quota)
{
    (void)quota;
    return -EOPNOTSUPP;
}

/* A dry run never commits, so a transient charge would never end. It counts only lasting ones. */
const struct quota_operations quota_dry_run = {find_room_without_commit, lasting_rise,
                                               refuse_commit};

int quota_allows(struct quota *quota, const struct charge *charge)
{
    struct quota_limits limits;
    const int mode = quota_mode(quota);
    if (mode <= QUOTA_OFF)
        return mode < 0 ? mode : 1;
    if (lasting_rise(charge) > charge->held)
        return 0;
    TRY(limits_of(quota, charge->subvolume, &limits));
    if (limits.count == 0)
        return 1;
    if (quota->status.is_inconsistent && charge->referred > charge->released)
        return 0;
    const int result = quota->operations->find_room(quota, charge);
    quota->lacked_room |= result == 0;
    return result;
}

int quota_admit(struct quota *quota, const struct charge *charge)
{
    const int allowed = quota_allows(quota, charge);
    if (allowed <= 0 || quota->status.mode == QUOTA_OFF)
        return allowed;
    quota->charged += charge->made_exclusive + quota->operations->uncommitted(charge);
    quota->released += charge->released;
    quota->has_made_room |=
        quota->lacked_room && charge->released > charge->written + charge->referred;
    return 1;
}

static int state_subvolume(struct quota *quota, uint64_t *id)
{
    if (!quota->state_subvolume)
        TRY(fs_subvolume(&quota->volume->paths.fs, volume_home(quota->volume),
                         &quota->state_subvolume));
    *id = quota->state_subvolume;
    return 0;
}

/* Returns 1 if the extent may be left to its other users. Under simple quotas its owner would stay
 * charged for their data. Under qgroups it may become exclusive to one of them. */
static int others_may_keep(struct quota *quota, uint64_t subvolume, const struct extent *extent,
                           const struct extent_users *users)
{
    uint64_t state = 0;
    TRY(state_subvolume(quota, &state));
    for (size_t i = 0; i < users->count; i++) {
        const struct charge charge = {.subvolume = users->items[i].subvolume,
                                      .made_exclusive = extent->disk_extent.disk_size,
                                      .partner = subvolume};
        if (charge.subvolume == subvolume || charge.subvolume == state ||
            (i > 0 && charge.subvolume == users->items[i - 1].subvolume))
            continue;
        /* Its own snapshots keep a subvolume charged whatever it does. */
        const struct snapshot *other = snapshots_find(&quota->volume->snapshots, charge.subvolume);
        const int allowed =
            quota->status.mode == QUOTA_FULL
                ? quota_admit(quota, &charge)
                : other && other->subvolume.is_read_only && other->parent == subvolume;
        if (allowed <= 0)
            return allowed;
    }
    return 1;
}

int quota_may_leave(struct quota *quota, uint64_t subvolume, const struct extent *extent)
{
    const struct volume_paths *paths = &quota->volume->paths;
    const int mode = quota_mode(quota);
    uint64_t owner = OWNER_NONE;
    TRY(mode);
    if (mode == QUOTA_SIMPLE)
        TRY(btrfs_extent_owner(paths->top, extent, &owner));
    if (mode == QUOTA_SIMPLE ? owner != subvolume && owner != OWNER_UNKNOWN
                             : !quota->status.has_exclusive_limits)
        return 1;
    struct extent_users users = {0};
    int result = fs_extent_users(&paths->fs, paths->top, extent, &users);
    /* Backreferences do not show this pass's changes until the transaction commits. */
    if (result == -EOPNOTSUPP && quota->released + quota->charged > 0 &&
        (result = quota->operations->commit(quota)) == 0)
        result = fs_extent_users(&paths->fs, paths->top, extent, &users);
    if (result == 0)
        result = others_may_keep(quota, subvolume, extent, &users);
    free(users.items);
    return result == -EOPNOTSUPP ? 0 : result;
}

/* Under simple quotas, a slot would keep a subvolume charged for a file that it has deleted. Under
 * qgroups it would make the extent non-exclusive, and so evade an exclusive limit. The state's
 * subvolume is charged for all slots, and could not be written once it was over a limit. */
int quota_allows_arena(struct quota *quota, uint64_t subvolume)
{
    struct quota_limits limits;
    uint64_t state = 0;
    const int mode = quota_mode(quota);
    if (mode != QUOTA_FULL)
        return mode < 0 ? mode : mode == QUOTA_OFF;
    TRY(limits_of(quota, subvolume, &limits));
    for (size_t i = 0; i < limits.count; i++)
        if (limits.items[i].exclusive != ROOM_UNLIMITED)
            return 0;
    TRY(state_subvolume(quota, &state));
    TRY(limits_of(quota, state, &limits));
    return limits.count == 0;
}

/* How much of the disk extent the rest of the file will use is unknown. So the charge may exceed
 * the cloned bytes by the file's data so far, and must leave room to write as much again. */
static int admit_extent(struct quota *quota, struct clone_charges *charges, uint64_t subvolume,
                        const struct handle *source, const struct extent *extent)
{
    struct charge charge = {.subvolume = subvolume, .partner = source->row.subvolume};
    TRY(quota_cost(quota, subvolume, source, extent, NULL, &charge.referred));
    if (charge.referred == 0)
        return 1;
    if (charges->referred + charge.referred > charges->cloned + charges->held)
        return 0;
    const uint64_t cost = charge.referred;
    charge.held = charge.referred = 2 * cost;
    const int allowed = quota_admit(quota, &charge);
    if (allowed > 0) {
        charges->referred += cost;
        quota_note_reference(quota, subvolume, extent);
    }
    return allowed;
}

int quota_admit_clone(struct quota *quota, struct clone_charges *charges,
                      const struct handle *source, const struct remap *range)
{
    uint64_t subvolume = 0;
    const int mode = quota_mode(quota);
    if (mode <= QUOTA_OFF)
        return mode < 0 ? mode : 1;
    TRY(fs_subvolume(source->file.fs, range->destination, &subvolume));
    if (subvolume == source->row.subvolume)
        return 1;
    struct extent_cursor cursor;
    const struct extent *extent;
    int more;
    int allowed = 1;
    charges->cloned += range->length;
    extents_start(&cursor, &source->file, range->source_offset,
                  range->source_offset + range->length);
    while (allowed > 0 && (more = extents_next(&cursor, &extent)) > 0)
        allowed = admit_extent(quota, charges, subvolume, source, extent);
    if (allowed > 0 && more == 0)
        return 1;
    charges->cloned -= range->length;
    return allowed <= 0 ? allowed : task_tolerate(quota->task, "list extents", more);
}

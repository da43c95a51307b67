/* index_scale DIR [ENTRIES]: builds a synthetic index in DIR, which is on a fresh XFS volume, and
 * prints what it costs as JSON. Needs root, to empty the page cache.
 *
 * The data is files of 1 GiB. Of every four, the last is a copy of the third. */
#include "index/merge/batch.h"
#include "index/merge/merge.h"
#include "lib/base/io.h"
#include "lib/state/blocklist.h"
#include "lib/task/pass_env.h"

#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <time.h>

#define ENTRIES_DEFAULT (UINT64_C(1) << 28)
#define BLOCK_SIZE 4096
#define FILE_BLOCKS (GIB / BLOCK_SIZE)
#define ENTRIES_MIN (16 * FILE_BLOCKS)
#define REFERENCES_MAX 4096
#define HOST 1

/* The indexer's parts of the default memory, and its largest batch. */
#define SORT_MEMORY (64 * MIB - MEMORY_FIXED)
#define BATCH_MEMORY (SORT_MEMORY / 16 * 8)
#define MATCHES_MEMORY (SORT_MEMORY / 16 * 5)
#define GARBAGE_MEMORY (SORT_MEMORY / 16 * 2)
#define BATCH_ENTRIES (UINT64_C(1) << 23)

#define SMALL_BLOCKS (MIB / BLOCK_SIZE)
#define LARGE_BLOCKS (64 * MIB / BLOCK_SIZE)
#define MERGE_REPEATS 3

struct bench {
    int top, index, logs, lock;
    struct catalog *catalog;
    uint64_t next_file;
};

/* A new file with the first blocks of `content`, which is the ID of the first file to have it. */
struct addition {
    uint64_t content, blocks;
    bool ignores_filters, never_extends, folds_whole;
};

struct cost {
    double seconds;
    uint64_t device_bytes, shard_bytes, matches;
};

static int must(int result, const char *what)
{
    if (result < 0) {
        fprintf(stderr, "index_scale: %s: %s\n", what, error_text(result));
        exit(EXIT_FAILURE);
    }
    return result;
}
#define MUST(call) must(call, #call)

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static double mib(uint64_t bytes)
{
    return (double)bytes / (double)MIB;
}

static uint64_t hash_of(uint64_t content, uint64_t block)
{
    const uint64_t location = location_make(content, block);
    return MAX(checksum(&location, sizeof(location), 0) % HASH_LIMIT & ~UINT64_C(1), 2);
}

/* Read and written so far. */
static uint64_t device_bytes(const struct bench *bench)
{
    struct stat info;
    char path[64];
    char text[512] = "";
    MUST(checked(fstat(bench->top, &info)));
    snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/stat", major(info.st_dev),
             minor(info.st_dev));
    AUTO_CLOSE int fd = must(io_open(AT_FDCWD, path, O_RDONLY), path);
    MUST((int)io_read_some(fd, text, sizeof(text) - 1, 0));
    uint64_t fields[7];
    char *at = text;
    for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
        fields[i] = strtoull(at, &at, 10);
    return (fields[2] + fields[6]) * 512;
}

/* The second sync is for the file behind a loop device. */
static void empty_caches(void)
{
    sync();
    sync();
    AUTO_CLOSE int fd = MUST(io_open(AT_FDCWD, "/proc/sys/vm/drop_caches", O_WRONLY));
    MUST(io_write(fd, "3", 1, 0));
}

static struct sorter *new_sorter(const struct bench *bench, size_t memory)
{
    struct sorter *sorter = sorter_new(bench->top, memory);
    must(sorter ? 0 : -ENOMEM, "sorter_new");
    return sorter;
}

static int on_shard(void *context, uint64_t done, uint64_t total)
{
    (void)context, (void)done, (void)total;
    return 0;
}

/* Merges the batch and whatever is in the logs. */
static struct cost merge(struct bench *bench, struct sorter *batch, const struct addition *how)
{
    AUTO_SORTER struct sorter *matches = new_sorter(bench, MATCHES_MEMORY);
    AUTO_SORTER struct sorter *garbage = new_sorter(bench, GARBAGE_MEMORY);
    CLEANUP(index_close) struct index index = {0};
    struct cost cost = {0};
    struct batch_span span;
    const struct join_rules rules = {.references_max = REFERENCES_MAX,
                                     .block_size = BLOCK_SIZE,
                                     .ignores_filters = how->ignores_filters,
                                     .never_extends = how->never_extends};
    MUST(index_open(&index, bench->index));
    index.bytes_read = &cost.shard_bytes;
    const struct extension extension = {bench->catalog, bench->logs, &index, &rules, matches};
    const struct batch_source source = {bench->catalog, bench->logs, HOST, false, &extension};
    MUST(batch_load(batch, &source, BATCH_ENTRIES, &span));
    const struct merge merge = {.directory = bench->index,
                                .locks = -1,
                                .shard_entries_max = SHARD_ENTRIES_MAX,
                                .folds_whole = how->folds_whole,
                                .bytes_read = &cost.shard_bytes,
                                .rules = &rules,
                                .findings = &(struct findings){matches, garbage, NULL},
                                .on_shard = on_shard};
    MUST(merge_batch(&merge, batch));
    MUST(batch_complete(bench->catalog, HOST, &span));
    cost.matches = sorter_count(matches);
    return cost;
}

static void build(struct bench *bench, uint64_t entries)
{
    for (uint64_t done = 0; done < entries;) {
        AUTO_SORTER struct sorter *batch = new_sorter(bench, BATCH_MEMORY);
        for (const uint64_t end = MIN(done + BATCH_ENTRIES, entries); done < end; done++) {
            const uint64_t file = FIRST_FILE + done / FILE_BLOCKS;
            const uint64_t content = file - (done / FILE_BLOCKS % 4 == 3);
            const struct change change = {hash_of(content, done % FILE_BLOCKS),
                                          location_make(file, done % FILE_BLOCKS), CHANGE_ADD};
            MUST(batch_add(batch, &change));
        }
        merge(bench, batch, &(struct addition){0});
    }
    bench->next_file = FIRST_FILE + divide_up(entries, FILE_BLOCKS);
    MUST(checked(syncfs(bench->top)));
}

static void store_list(struct bench *bench, uint64_t file, uint64_t content, uint64_t blocks)
{
    struct list_editor list = {.catalog = bench->catalog};
    for (uint64_t block = 0; block < blocks; block++)
        MUST(editor_set(&list, location_make(file, block), hash_of(content, block)));
    MUST(editor_flush(&list));
}

/* Logs the file as a scan would, and measures the merge from a cold cache. */
static struct cost add(struct bench *bench, struct addition addition)
{
    const uint64_t file = bench->next_file++;
    const uint64_t content = addition.content ? addition.content : file;
    struct writelog_writer log;
    writelog_init(&log, bench->catalog, bench->logs, HOST);
    for (uint64_t block = 0; block < addition.blocks; block++)
        MUST(
            writelog_append(&log, CHANGE_ADD, location_make(file, block), hash_of(content, block)));
    MUST(writelog_finish(&log));
    store_list(bench, content, content, addition.blocks);
    store_list(bench, file, content, addition.blocks);
    MUST(catalog_commit(bench->catalog));
    empty_caches();

    const uint64_t bytes_before = device_bytes(bench);
    const double start = now();
    AUTO_SORTER struct sorter *batch = new_sorter(bench, BATCH_MEMORY);
    struct cost cost = merge(bench, batch, &addition);
    MUST(checked(syncfs(bench->top)));
    cost.seconds = now() - start;
    cost.device_bytes = device_bytes(bench) - bytes_before;
    must(addition.content && cost.matches != addition.blocks ? -EPROTO : 0, "matching a copy");
    return cost;
}

static int add_size(int directory, const char *name, void *sum)
{
    struct stat info;
    TRY(checked(fstatat(directory, name, &info, 0)));
    *(uint64_t *)sum += (uint64_t)info.st_blocks * 512;
    return 0;
}

static int copy_file(int directory, const char *name, void *target)
{
    static uint8_t buffer[MIB];
    AUTO_CLOSE int from = MUST(io_open(directory, name, O_RDONLY));
    AUTO_CLOSE int to = MUST(io_open(*(int *)target, name, O_WRONLY | O_CREAT | O_EXCL));
    posix_fadvise(from, 0, 0, POSIX_FADV_SEQUENTIAL);
    ssize_t count;
    for (uint64_t at = 0; (count = io_read_some(from, buffer, sizeof(buffer), at)) > 0;
         at += (uint64_t)count)
        TRY(io_write(to, buffer, (size_t)count, at));
    return (int)count;
}

static double time_copy(const struct bench *bench)
{
    AUTO_CLOSE int target = MUST(io_open_directory(bench->top, "copy", true));
    empty_caches();
    const double start = now();
    MUST(io_list(bench->index, copy_file, &target));
    MUST(checked(syncfs(bench->top)));
    const double seconds = now() - start;
    MUST(io_clear_directory(target));
    return seconds;
}

static int compare_doubles(const void *left, const void *right)
{
    const double a = *(const double *)left;
    const double b = *(const double *)right;
    return (a > b) - (a < b);
}

static double median(double *values, size_t count)
{
    qsort(values, count, sizeof(*values), compare_doubles);
    return values[count / 2];
}

static void print(const char *key, double value)
{
    printf(",\n  \"%s\": %.3f", key, value);
    fflush(stdout);
}

/* The first merge finds the tables that building left, and the others one in each shard. */
static void measure_merges(struct bench *bench)
{
    double copies[MERGE_REPEATS];
    double merges[MERGE_REPEATS];
    const struct addition everywhere = {.blocks = LARGE_BLOCKS / 4, .folds_whole = true};
    for (size_t i = 0; i < MERGE_REPEATS; i++) {
        copies[i] = time_copy(bench);
        merges[i] = add(bench, everywhere).seconds;
    }
    print("first_merge_seconds", merges[0]);
    print("merge_seconds", median(merges, MERGE_REPEATS));
    print("copy_seconds", median(copies, MERGE_REPEATS));
    print("merge_over_copy", median(merges, MERGE_REPEATS) / median(copies, MERGE_REPEATS));
}

static void measure_small_adds(struct bench *bench)
{
    const struct cost unique = add(bench, (struct addition){.blocks = SMALL_BLOCKS});
    const struct cost copy = add(bench, (struct addition){FIRST_FILE, .blocks = SMALL_BLOCKS});
    const struct cost looked_up = add(
        bench, (struct addition){FIRST_FILE + 1, .blocks = SMALL_BLOCKS, .never_extends = true});
    print("small_add_new_io_mib", mib(unique.device_bytes));
    print("small_add_known_io_mib", mib(looked_up.device_bytes));
    print("small_add_extended_io_mib", mib(copy.device_bytes));
    print("small_add_io_mib",
          mib(MAX(unique.device_bytes, MAX(copy.device_bytes, looked_up.device_bytes))));
}

/* Each optimization is measured after its baseline, when the index is no smaller. */
static void measure_savings(struct bench *bench)
{
    const struct addition unfiltered = {.blocks = LARGE_BLOCKS, .ignores_filters = true};
    const struct addition unextended = {FIRST_FILE + 4, LARGE_BLOCKS, .never_extends = true};
    print("unique_read_mib_without_filter", mib(add(bench, unfiltered).shard_bytes));
    print("unique_read_mib_with_filter",
          mib(add(bench, (struct addition){.blocks = LARGE_BLOCKS}).shard_bytes));
    print("copy_read_mib_without_extension", mib(add(bench, unextended).shard_bytes));
    print("copy_read_mib_with_extension",
          mib(add(bench, (struct addition){FIRST_FILE + 5, .blocks = LARGE_BLOCKS}).shard_bytes));
}

int main(int argc, char **argv)
{
    char *rest = "";
    const uint64_t entries = argc > 2 ? strtoull(argv[2], &rest, 0) : ENTRIES_DEFAULT;
    if (argc < 2 || argc > 3 || *rest || entries < ENTRIES_MIN) {
        fprintf(stderr, "usage: index_scale DIR [ENTRIES], with at least %llu entries\n",
                (unsigned long long)ENTRIES_MIN);
        return 2;
    }
    struct bench bench = {.top = must(io_open_directory(AT_FDCWD, argv[1], true), argv[1])};
    must(checked(mkdirat(bench.top, "index", 0700)), "making a new index");
    bench.index = MUST(io_open_directory(bench.top, "index", false));
    bench.logs = MUST(io_open_directory(bench.top, "logs", true));
    bench.lock = MUST(io_open(bench.top, "lock", O_RDONLY | O_CREAT));
    MUST(catalog_open(bench.top, bench.lock, &bench.catalog));

    printf("{\n  \"entries\": %llu", (unsigned long long)entries);
    const double start = now();
    build(&bench, entries);
    print("build_seconds", now() - start);
    uint64_t size = 0;
    MUST(io_list(bench.index, add_size, &size));
    print("index_mib", mib(size));
    measure_small_adds(&bench);
    measure_savings(&bench);
    measure_merges(&bench);

    struct rusage usage;
    MUST(checked(getrusage(RUSAGE_SELF, &usage)));
    print("peak_rss_mib", mib((uint64_t)usage.ru_maxrss * KIB));
    printf("\n}\n");
    catalog_close(bench.catalog);
    return 0;
}

/* An input is the size of a rescued range's data file, and then the body of its record. That
 * includes a file reference, which is also the whole body of an intent record. */
#include "lib/base/io.h"
#include "lib/base/record.h"
#include "lib/state/rescue.h"
#include "tests/fuzz/support.h"

static const struct record_format range_format = {"deduprng", 1};
static int directory;

static int check_range(const struct rescued *rescued, int bytes, void *visits)
{
    uint8_t encoded[FILE_REF_ENCODED_MAX];
    struct file_ref again;
    uint64_t size = 0;
    MUST(io_size(bytes, &size));
    REQUIRE(rescued->length <= size && rescued->offset <= INT64_MAX - rescued->length);

    const uint8_t *end = file_ref_put(encoded, &rescued->file);
    struct decoder in = decoder_over(encoded, (size_t)(end - encoded));
    file_ref_get(&in, &again);
    REQUIRE(!in.failed && decoder_left(&in) == 0);
    REQUIRE(file_ref_equal(&again, &rescued->file) && again.inode == rescued->file.inode);
    REQUIRE(strcmp(again.path, rescued->file.path) == 0);
    ++*(int *)visits;
    return 0;
}

static int count_usable(struct decoder in)
{
    AUTO_CLOSE int bytes = io_open(directory, "1.data", O_WRONLY | O_CREAT);
    MUST(io_truncate(bytes, get_fixed(&in, 4)));
    const size_t size = decoder_left(&in);
    AUTO_FREE uint8_t *body = malloc(size + 1);
    int visits = 0;
    REQUIRE(body);
    get_bytes(&in, body, size);
    MUST(record_save(directory, "1.range", &range_format, body, size, false));
    MUST(rescue_each(fuzz_directory(), check_range, &visits));
    return visits;
}

void fuzz_one(struct decoder in)
{
    REQUIRE(count_usable(in) <= 1);
}

void fuzz_set_up(void)
{
    const struct file_ref file = {
        .inode = 12, .handle_type = 1, .handle_size = 12, .handle = {1, 2, 3}, .path = "vm/disk"};
    uint8_t seed[20 + FILE_REF_ENCODED_MAX];
    uint8_t *at = put_fixed(put_fixed(put_fixed(seed, 8192, 4), MIB, 8), 8192, 8);
    const size_t size = (size_t)(file_ref_put(at, &file) - seed);
    MUST(directory = io_open_directory(fuzz_directory(), RESCUE_DIRECTORY, true));
    fuzz_seed(seed, size);
    REQUIRE(count_usable(decoder_over(seed, size)) == 1); /* fails if the format has changed */
}

#include "lib/state/warnings.h"

#include "lib/base/io.h"
#include "lib/base/record.h"
#include "lib/state/host.h"

static const struct record_format warnings_format = {"dedupwrn", 1};

struct warnings warnings_load(int state, uint64_t host)
{
    struct warnings warnings = {0};
    CLEANUP(record_free) struct record record = {0};
    AUTO_CLOSE int directory = io_open_directory(state, WARNINGS_DIRECTORY, false);
    if (directory < 0 ||
        record_load(directory, host_file_name(host).text, &warnings_format, &record) < 0)
        return warnings;
    warnings.active = get_fixed(&record.body, 8);
    warnings.cow_reserved_bytes = get_fixed(&record.body, 8);
    return warnings;
}

int warnings_save(int state, uint64_t host, const struct warnings *warnings)
{
    const struct warnings stored = warnings_load(state, host);
    uint8_t body[16];
    if (stored.active == warnings->active &&
        stored.cow_reserved_bytes == warnings->cow_reserved_bytes)
        return 0;
    AUTO_CLOSE int directory = io_open_directory(state, WARNINGS_DIRECTORY, true);
    TRY(directory);
    put_fixed(put_fixed(body, warnings->active, 8), warnings->cow_reserved_bytes, 8);
    return record_save(directory, host_file_name(host).text, &warnings_format, body, sizeof(body),
                       false);
}

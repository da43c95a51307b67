#include "lib/fs/kernel.h"

#include <ctype.h>

#define DEBIAN_MARK " Debian "

struct version {
    unsigned long major, minor, patch;
};

/* The first release with the fix in each stable series. Series after the last one all have it. */
static const struct version first_fixed[] = {
    {6, 1, 178}, {6, 6, 145}, {6, 12, 96}, {6, 18, 39}, {7, 1, 4},
};

static struct version parse_version(const char *text)
{
    unsigned long numbers[3] = {0};
    for (size_t i = 0; i < ARRAY_SIZE(numbers) && isdigit((uint8_t)*text); i++) {
        char *end;
        numbers[i] = strtoul(text, &end, 10);
        text = *end == '.' ? end + 1 : end;
    }
    return (struct version){numbers[0], numbers[1], numbers[2]};
}

bool kernel_fixes_xfs_direct_writes(const char *release, const char *version)
{
    /* Debian's release, as in 6.1.0-40-amd64, names its ABI. `version` has the upstream one. */
    const char *debian = strstr(version, DEBIAN_MARK);
    const struct version ours = parse_version(debian ? debian + strlen(DEBIAN_MARK) : release);
    const struct version *last = &first_fixed[ARRAY_SIZE(first_fixed) - 1];
    for (const struct version *fixed = first_fixed; fixed <= last; fixed++)
        if (ours.major == fixed->major && ours.minor == fixed->minor)
            return ours.patch >= fixed->patch;
    return ours.major > last->major || (ours.major == last->major && ours.minor > last->minor);
}

bool kernel_breaks_ignore_offset(const char *release)
{
    const struct version ours = parse_version(release);
    return ours.major == 6 && (ours.minor == 2 || ours.minor == 3);
}

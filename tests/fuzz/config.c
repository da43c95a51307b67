/* An input is a configuration file and, after a form feed, one for its directory of drop-ins. */
#include "lib/config/config.h"
#include "lib/base/io.h"
#include "lib/config/syntax.h"
#include "tests/fuzz/support.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/un.h>

#define SOME_MONDAY ((time_t)1700438400)

static void check_window(const struct window *window)
{
    bool ever_opens = false;
    for (size_t i = 0; i < sizeof(window->minutes) && !ever_opens; i++)
        ever_opens = window->minutes[i];
    REQUIRE(ever_opens == window->is_limited);
    const bool is_open = window_is_open(window, SOME_MONDAY);
    const time_t change = window_next_change(window, SOME_MONDAY);
    if (change == 0) {
        REQUIRE(is_open);
        return;
    }
    REQUIRE(change > SOME_MONDAY && change <= SOME_MONDAY + WEEK_MINUTES * 60);
    REQUIRE(window_is_open(window, change) != is_open);
    REQUIRE(window_is_open(window, change - 1) == is_open);
}

/* What the manual promises of each setting, and the rest of the program relies on. */
static void check_limits(const struct settings *settings)
{
    const uint64_t block = settings->block_size;
    REQUIRE(settings->memory >= MEMORY_MIN && settings->memory <= INT64_MAX);
    REQUIRE(block == 0 || (powerof2(block) && block >= BLOCK_SIZE_MIN && block <= BLOCK_SIZE_MAX));
    REQUIRE(settings->hash < HASH_KINDS && settings->share_between < SHARE_MODES);
    REQUIRE(settings->min_run <= INT64_MAX && settings->max_time_ms <= INT64_MAX);
    REQUIRE(settings->min_age_ms <= INT64_MAX || settings->min_age_ms == MIN_AGE_UNSET);
    REQUIRE(settings->max_read_rate == 0 || settings->max_read_rate >= 64 * KIB);
    REQUIRE(settings->max_io_pressure <= 100 && settings->common_set_ppm <= PPM);
    REQUIRE(settings->max_watches <= WATCHES_MAX && settings->scan_interval_ms >= 1000);
    REQUIRE(settings_heartbeat_ms(settings) > 0 && settings->handoff_expiry_ms >= 1000);
    REQUIRE(*settings->socket == '/');
    REQUIRE(strlen(settings->socket) < sizeof((struct sockaddr_un){0}.sun_path));
    REQUIRE(!settings->state || *settings->state == '/');
    for (size_t i = 0; i < settings->paths.count; i++)
        REQUIRE(*settings->paths.items[i] == '/');
}

static void check_volume(const struct config *config, const struct config_volume *volume)
{
    CLEANUP(settings_free) struct settings settings;
    MUST(settings_init(&settings));
    MUST(config_apply(config, volume, &settings));
    REQUIRE((settings.paths.count > 0) == (volume != NULL));
    check_limits(&settings);
    if (volume == config->volumes)
        check_window(&settings.window);
}

static void check_round_trip(int (*parse)(const char *, uint64_t *, const char **),
                             const char *text, const char *unit)
{
    uint64_t value = UINT64_MAX, again = 0;
    const char *cause = NULL;
    char plain[32];
    if (parse(text, &value, &cause) < 0) {
        REQUIRE(cause && value == UINT64_MAX);
        return;
    }
    snprintf(plain, sizeof(plain), "%" PRIu64 "%s", value, unit);
    MUST(parse(plain, &again, &cause));
    REQUIRE(again == value && value <= INT64_MAX);
}

static void check_values(const struct assignments *values)
{
    for (size_t i = 0; i < values->count; i++) {
        REQUIRE(!strpbrk(values->items[i].value, "\r\n"));
        check_round_trip(parse_size, values->items[i].value, "B");
        check_round_trip(parse_duration, values->items[i].value, "ms");
    }
}

void fuzz_one(struct decoder in)
{
    const uint8_t *feed = memchr(in.at, '\f', decoder_left(&in));
    const struct decoder first = take_bytes(&in, feed ? (size_t)(feed - in.at) : SIZE_MAX);
    take_bytes(&in, 1);
    fuzz_write("conf", first.at, decoder_left(&first));
    fuzz_write("conf.d/more.conf", in.at, decoder_left(&in));

    AUTO_FREE char *path = fuzz_path("conf");
    CLEANUP(config_free_p) struct config *config = NULL;
    const int result = config_load(path, &config);
    if (result < 0) {
        REQUIRE(result == -EINVAL && !config && fuzz_errors() == 1);
        return;
    }
    REQUIRE(fuzz_errors() == 0);
    check_volume(config, NULL);
    check_values(&config->defaults);
    for (size_t i = 0; i < config->volume_count; i++) {
        check_values(&config->volumes[i].values);
        if (i < 2)
            check_volume(config, &config->volumes[i]);
        for (size_t j = 0; j < i; j++)
            REQUIRE(strcmp(config->volumes[i].name, config->volumes[j].name) != 0);
    }
}

static void seed_setting(const char *name, const char *value)
{
    AUTO_FREE char *text = NULL;
    MUST(asprintf(&text, "[daemon]\n%s = %s\n", name, value));
    fuzz_seed(text, strlen(text));
}

void fuzz_set_up(void)
{
    static const char volumes[] = "\xef\xbb\xbf; a\r\n[volume \"a b\"] # c\npath = '/a #2'\n"
                                  "share_between: owner ; d\nexclude = !/x/**/[a-c]?\n"
                                  "\f[volume b]\npath=/b\n[volume a b]\nstate = /s";
    static char longest[CONFIG_LINE_MAX - sizeof("exclude = ") + 2];
    MUST(setenv("TZ", "UTC0", 1));
    AUTO_CLOSE int drop_ins = io_open_directory(fuzz_directory(), "conf.d", true);
    MUST(drop_ins);
    fuzz_seed(volumes, strlen(volumes));
    for (const struct setting *setting = setting_table; setting->name; setting++)
        seed_setting(setting->name, setting->initial ? setting->initial : "8192");
    seed_setting("exclude", memset(longest, '?', sizeof(longest) - 1));
    seed_setting("window", "Mon-Fri,Sun 22:00-06:00");
    seed_setting("max-read-rate", "1.5 GiB/s");
    seed_setting("max-time", "15250284452w 3d 7h12m55.807s");
    seed_setting("min-run", "7.999999999E");
}

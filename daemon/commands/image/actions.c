#include "daemon/commands/image/actions.h"

#include "daemon/commands/commands.h"
#include "lib/base/io.h"
#include "lib/base/log.h"
#include "lib/base/stop.h"
#include "lib/base/text.h"
#include "lib/task/pass_env.h"
#include "lib/task/task.h"

#define RETRIES_DEFAULT 6
#define RETRIES_MAX 1000

int image_parse_number(struct invocation *invocation, const char *option, unsigned least,
                       unsigned most, unsigned *value)
{
    const char *text = invocation_option(invocation, option);
    if (!text)
        return 0;
    const unsigned long number = strtoul(text, NULL, 10);
    if (text[strspn(text, "0123456789")] || number < least || number > most)
        return invocation_misuse(invocation, "invalid --%s '%s': it is a number from %u to %u",
                                 option, text, least, most);
    *value = (unsigned)number;
    return 0;
}

int image_check_names(struct invocation *invocation, size_t first, size_t end)
{
    for (size_t i = first; i < end; i++)
        if (!store_is_image_name(invocation->arguments.items[i]))
            return invocation_misuse(invocation,
                                     "'%s' cannot name an image: use up to %d letters, digits, "
                                     "'.', '_' and '-', and start with neither '.' nor '-'",
                                     invocation->arguments.items[i], IMAGE_NAME_MAX);
    return 0;
}

int image_open_store(struct invocation *invocation, size_t index, enum store_use use,
                     bool takes_url, struct store *store)
{
    const char *location = invocation->verbatim[index];
    if (!*location)
        return invocation_misuse(invocation, "a path cannot be empty");
    if (!takes_url && store_is_url(location))
        return invocation_misuse(
            invocation, "a web server can neither list nor change a store; name its directory");
    store->server.retries = RETRIES_DEFAULT;
    store->server.authority = invocation_option(invocation, "cacert");
    TRY(image_parse_number(invocation, "retries", 0, RETRIES_MAX, &store->server.retries));
    TRY(stop_on_signals());
    return image_explain(store_open(store, location, use));
}

int image_memory(struct invocation *invocation, size_t *memory)
{
    CLEANUP(settings_list_free) struct settings_list list = {0};
    TRY(invocation_settings_for(invocation, NULL, &list));
    *memory = list.items->memory - MEMORY_FIXED;
    return 0;
}

int image_open_tempfile(void)
{
    const char *chosen = getenv("TMPDIR");
    const char *place = chosen && *chosen ? chosen : "/var/tmp";
    AUTO_CLOSE int directory = checked(open(place, O_PATH | O_DIRECTORY | O_CLOEXEC));
    const int fd = directory < 0 ? directory : io_temporary(directory);
    return fd >= 0 ? fd
                   : log_failure(ERROR_LOGGED, "cannot make a temporary file in %s: %s; set TMPDIR",
                                 place, error_text(fd));
}

int image_explain(int error)
{
    return error == -ECANCELED ? log_failure(ERROR_LOGGED, "stopped before the end") : error;
}

void image_describe(struct report *report, const char *name, const struct manifest_header *header)
{
    char digest[2 * SHA256_SIZE + 1];
    text_hex(digest, header->content, SHA256_SIZE);
    report_string(report, "name", "Name", name);
    report_size(report, "size_bytes", "Size", (int64_t)header->size);
    report_size(report, "data_bytes", "Data", (int64_t)header->data);
    report_time(report, "pushed", "Pushed", (int64_t)header->pushed);
    report_string(report, "digest", NULL, digest);
}

int image_print(const struct invocation *invocation, const struct report *report)
{
    return invocation_wants_result(invocation) ? report_print(report, invocation->json) : 0;
}

const struct command image_command = {
    .name = "image",
    .usage = "ACTION ARGUMENT...",
    .summary = "Ship disk images through a deduplicated store",
    .actions = (const struct command *const[]){&image_push_command, &image_pull_command,
                                               &image_list_command, &image_verify_command,
                                               &image_hint_command, &image_remove_command, NULL},
};

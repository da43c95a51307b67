#include "daemon/cli/options.h"

static const struct known_option common_options[] = {
    {OPTION_JSON, 0, {"json", NULL, "Print the result as one JSON object"}, NULL},
    {OPTION_QUIET, 'q', {"quiet", NULL, "Say nothing unless something is wrong"}, NULL},
    {OPTION_VERBOSE, 'v', {"verbose", NULL, "Say more about what is being done"}, NULL},
    {OPTION_CONFIG, 0, {"config", "FILE", "Read this in place of " CONFIG_DEFAULT_FILE}, NULL},
    {OPTION_HELP, 'h', {"help", NULL, "Show this help"}, NULL},
    {OPTION_VERSION, 'V', {"version", NULL, "Show the version"}, NULL},
};

size_t options_own_count(const struct command *command)
{
    size_t count = 0;
    while (command && command->options && command->options[count].name)
        count++;
    return count;
}

static bool get_setting(size_t index, struct known_option *option)
{
    for (const struct setting *setting = setting_table; setting->name; setting++) {
        if (!(setting->flags & SETTING_VOLUME_ONLY) && index-- == 0) {
            *option = (struct known_option){
                OPTION_SETTING, 0, {setting->name, setting->value_name, setting->help}, setting};
            return true;
        }
    }
    return false;
}

bool options_get(const struct command *command, size_t index, struct known_option *option)
{
    const size_t own = options_own_count(command);
    if (index >= own + ARRAY_SIZE(common_options))
        return get_setting(index - own - ARRAY_SIZE(common_options), option);
    if (index >= own)
        *option = common_options[index - own];
    else
        *option = (struct known_option){.kind = OPTION_OWN, .text = command->options[index]};
    return true;
}

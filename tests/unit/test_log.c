#include "lib/base/log.h"
#include "tests/unit/capture.h"
#include <pty.h>

static struct capture errors;

static void messages_are_single_lines_of_the_chosen_levels(void **state)
{
    (void)state;
    log_setup("tool", LEVEL_WARNING);
    capture_begin(&errors, STDERR_FILENO);
    log_error("bad %s", "a\nb");
    log_warning("odd");
    log_info("hidden");
    assert_string_equal(capture_end(&errors), "tool: bad a\\nb\ntool: warning: odd\n");
}

static void long_messages_are_not_cut(void **state)
{
    (void)state;
    log_setup("tool", LEVEL_INFO);
    capture_begin(&errors, STDERR_FILENO);
    log_info("%9000s", "end");
    assert_int_equal(strlen(capture_end(&errors)), strlen("tool: \n") + 9000);
}

static void progress_needs_a_terminal(void **state)
{
    (void)state;
    log_setup("tool", LEVEL_INFO);
    capture_begin(&errors, STDERR_FILENO);
    log_progress("working");
    log_progress(NULL);
    assert_string_equal(capture_end(&errors), "");
}

static void progress_fits_the_terminal_and_is_redrawn_after_a_message(void **state)
{
    (void)state;
    AUTO_CLOSE int screen = -1;
    int terminal = -1;
    assert_int_equal(openpty(&screen, &terminal, NULL, NULL, &(struct winsize){.ws_col = 5}), 0);
    setenv("TERM", "xterm", 1);
    redirect_begin(&errors, STDERR_FILENO, terminal);
    log_setup("tool", LEVEL_WARNING);
    log_progress("quiet");
    log_setup("tool", LEVEL_INFO);
    log_progress("wörking");
    log_info("hello");
    log_progress(NULL);
    redirect_end(&errors);

    char shown[128] = "";
    size_t used = 0;
    for (ssize_t got; (got = read(screen, shown + used, sizeof(shown) - 1 - used)) > 0;)
        used += (size_t)got;
    assert_string_equal(shown, "\r\033[Kwörk\r\033[Ktool: hello\r\nwörk\r\033[K");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(messages_are_single_lines_of_the_chosen_levels),
        cmocka_unit_test(long_messages_are_not_cut),
        cmocka_unit_test(progress_needs_a_terminal),
        cmocka_unit_test(progress_fits_the_terminal_and_is_redrawn_after_a_message),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

#include "index/dedupe/ctx.h"
#include "index/plan/ctx.h"
#include "index/plan/marks.h"
#include "lib/state/deferred.h"
#include "tests/unit/support.h"

#define BLOCK_SIZE 4096

/* Defers a block until `event`, applies the mark to it, and returns the event that it waits for. */
static int event_after(const struct fixture *box, enum deferral_event event, enum mark mark)
{
    struct volume volume = {.catalog = box->catalog, .identity.method.block_size = BLOCK_SIZE};
    struct quota quota = {0};
    struct plan_ctx ctx = {.volume = &volume, .quota = &quota, .has_deferred = true};
    const uint64_t block = location_make(FIRST_FILE, 0);
    struct deferred_editor before = {.catalog = box->catalog}, after = {.catalog = box->catalog};
    struct deferral deferral = {REASON_OTHER_HOST, (uint8_t)event, circumstances_of(0)};
    assert_ok(deferred_set(&before, block, deferral));
    assert_ok(deferred_flush(&before));

    AUTO_SORTER struct sorter *marks = sorter_new(box->dir, MIB);
    assert_non_null(marks);
    assert_ok(marks_add(marks, &volume, mark, FIRST_FILE, 0, BLOCK_SIZE));
    assert_ok(marks_apply(&ctx, marks));
    assert_ok(deferred_get(&after, block, &deferral));
    return deferral.event;
}

static void a_plan_ends_what_earlier_plans_deferred(void **state)
{
    assert_int_equal(event_after(*state, EVENT_QUOTAS, MARK_SETTLED), EVENT_NONE);
    assert_int_equal(event_after(*state, EVENT_QUOTAS, MARK_SHARED_WITH), EVENT_NONE);
    assert_int_equal(event_after(*state, EVENT_QUOTAS, MARK_KEPT), EVENT_QUOTAS);
}

static void a_handoff_that_arrives_during_a_plan_outlasts_it(void **state)
{
    assert_int_equal(event_after(*state, EVENT_HANDOFF, MARK_SETTLED), EVENT_HANDOFF);
    assert_int_equal(event_after(*state, EVENT_HANDOFF, MARK_SHARED_WITH), EVENT_HANDOFF);
    assert_int_equal(event_after(*state, EVENT_HANDOFF, MARK_KEPT), EVENT_HANDOFF);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        catalog_test(a_plan_ends_what_earlier_plans_deferred),
        catalog_test(a_handoff_that_arrives_during_a_plan_outlasts_it),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}

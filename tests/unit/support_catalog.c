#include "lib/base/io.h"
#include "lib/state/catalog.h"
#include "tests/unit/support.h"

int fixture_enter_catalog(void **state)
{
    TRY(fixture_enter(state));
    struct fixture *fixture = *state;
    TRY(fixture->lock = io_open(fixture->dir, "lock", O_RDONLY | O_CREAT));
    return catalog_open(fixture->dir, fixture->lock, &fixture->catalog);
}

int fixture_leave_catalog(void **state)
{
    struct fixture *fixture = *state;
    catalog_close(fixture->catalog);
    close_fd(&fixture->lock);
    return fixture_leave(state);
}

void fixture_reopen_catalog(struct fixture *fixture)
{
    catalog_close(TAKE(fixture->catalog));
    assert_ok(catalog_open(fixture->dir, fixture->lock, &fixture->catalog));
}

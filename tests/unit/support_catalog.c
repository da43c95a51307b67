#include "lib/base/io.h"
#include "lib/state/catalog.h"
#include "tests/unit/support.h"

int fixture_enter_catalog(void **state)
{
    TRY(fixture_enter(state));
    struct fixture *box = *state;
    TRY(box->lock = io_open(box->dir, "lock", O_RDONLY | O_CREAT));
    return catalog_open(box->dir, box->lock, &box->catalog);
}

int fixture_leave_catalog(void **state)
{
    struct fixture *box = *state;
    catalog_close(box->catalog);
    close_fd(&box->lock);
    return fixture_leave(state);
}

void fixture_reopen_catalog(struct fixture *box)
{
    catalog_close(TAKE(box->catalog));
    assert_ok(catalog_open(box->dir, box->lock, &box->catalog));
}

#!/usr/bin/env bats
# tests/tools/check-layers, on a small tree in which one file breaks one rule.

load helpers/all

SOURCE=$(realpath "$BATS_TEST_DIRNAME/../..")

setup() {
    :
}

teardown() {
    :
}

# refuses FILE LINE MESSAGE
refuses() {
    local tree=$BATS_TEST_TMPDIR/tree
    rm -rf "$tree"
    mkdir -p "$tree"/{lib/base,monitor,index,daemon} "$tree/${1%/*}"
    echo '#include "lib/base/util.h"' >"$tree/lib/base/io.c"
    "$SOURCE/tests/tools/check-layers" "$tree"
    echo "$2" >"$tree/$1"
    run "$SOURCE/tests/tools/check-layers" "$tree"
    assert_equal "$status $output" "1 $1:1: $3"
}

@test "each rule of the layers is enforced" {
    refuses index/arena/a.c '#include "index/plan/plan.h"' \
        'index/arena/ comes before index/plan/, and must not include it'
    refuses monitor/a.c '#include <index/stages.h>' \
        'monitor/ comes before index/, and must not include it'
    refuses index/gc/a.c '#include "monitor/scan.h"' \
        'index/ must not include monitor/: only write logs pass between them'
    refuses index/plan/a.c '#include "index/arena/ctx.h"' 'index/arena/ctx.h is private to its stage'
    refuses lib/fs/a.c '#include "lib/base/../state/files.h"' \
        'lib/base/../state/files.h is not named from the top, or is in no folder of the source'
    refuses index/new/a.c '' 'index/new/ has no place in the order of tests/tools/check-layers'
    refuses daemon/pass/a.c '#include "lib/state/query.h"' 'SQL belongs in lib/state/'
    refuses index/a.c 'return fs->operations->name;' 'only lib/fs/ reads struct fs_operations'
}

#!/usr/bin/env bats
# The structure of the source: tests/tools/check-layers, and dedupd-hacking(7).

load helpers/all

SOURCE=$(realpath "$BATS_TEST_DIRNAME/../..")

setup() {
    :
}

teardown() {
    :
}

# refuses FILE LINE MESSAGE: in a small tree, that line of that file breaks one rule.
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
    refuses index/a.c '#include "lib/state/a_private.h"' 'lib/state/a_private.h is private to its folder'
    refuses index/new/a.c '' 'index/new/ has no place in the order of tests/tools/check-layers'
    refuses daemon/pass/a.c '#include "lib/state/query.h"' 'SQL belongs in lib/state/'
    refuses index/a.c 'return fs->operations->name;' 'only lib/fs/ reads struct fs_operations'
}

@test "the guide to the source names only files and functions that exist, and every folder" {
    local page=$SOURCE/man/dedupd-hacking.7.md name file count=0
    cd "$SOURCE"
    # shellcheck disable=SC2016 # backquotes of Markdown
    for name in $(grep -oE '`(lib|monitor|index|daemon|tests|man|conf)/[^`]*`' "$page" | tr -d '`'); do
        [[ -e $name ]] || fail "there is no $name"
    done
    # shellcheck disable=SC2016
    while IFS='`' read -r _ name _ file _; do
        grep -qF "${name%)}" "$file" || fail "$file has no $name"
        count=$((count + 1))
    done < <(tr '\n' ' ' <"$page" | grep -oE '`[a-z_]+(\(\))?` in `[a-z_/]+\.[ch]`')
    ((count > 10)) || fail "only $count names were found"
    for name in lib/*/ monitor/ index/*/ daemon/*/; do
        grep -qF "\`$name\`" "$page" || fail "$name is not described"
    done
}

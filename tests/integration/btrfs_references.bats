#!/usr/bin/env bats
# The cap on the references to a disk extent, and the metadata that references take.

load helpers/all
load helpers/estimate

# shuffled SEED SOURCE FILE: the blocks of the source in another order, in one extent.
shuffled() {
    fallocate -l "$(stat -c %s "$2")" "$3"
    python3 -IS - "$@" <<'END'
import random, sys
data = open(sys.argv[2], "rb").read()
blocks = [data[at:at + 4096] for at in range(0, len(data), 4096)]
random.Random(sys.argv[1]).shuffle(blocks)
open(sys.argv[3], "r+b").write(b"".join(blocks))
END
}

@test "the estimate counts the metadata of many short ranges" {
    noise content 24M >"$DATA/a"
    shuffled 1 "$DATA/a" "$DATA/b"
    predict "16 * MIB"
    assert "ESTIMATE < 22 * MIB"
}

# bats test_tags=slow
@test "the estimate and the pass stop at the same cap on references" {
    fallocate -l 64M "$DATA/a"
    noise content 64M | write_at "$DATA/a" 0
    for name in b c; do shuffled "$name" "$DATA/a" "$DATA/$name"; done
    predict "48 * MIB"
    assert_json '.skipped.too_many_references == 1 and .bytes_shared == 64 * 1048576'
}

#!/usr/bin/env bats
# Data whose checksums were looked up is read for the comparison in long requests, and only then.

load helpers/all

setup() {
    make_scratch
    make_volume 3G
}

device_requests() {
    awk '{ print $1 + $2 }' "/sys/block/$(basename "$(findmnt -no SOURCE "$VOLUME")")/stat"
}

@test "scattered sources are read together with the gaps between them" {
    noise source 64M >"$DATA/a"
    python3 - "$DATA"/{a,b} <<'EOF'
import random, sys
data = open(sys.argv[1], "rb").read()
offsets = list(range(0, len(data), 16384))
random.Random(1).shuffle(offsets)
open(sys.argv[2], "wb").write(b"".join(data[at:at + 8192] for at in offsets))
EOF
    remount
    before=$(device_requests)
    invoke run --json "$DATA"
    assert_json ".bytes_shared == 32 * $MIB"
    assert "$(device_requests) - $before < 2048" # there are 4,096 sources
}

@test "the rest of a small file, which must be rewritten, is read together with its duplicates" {
    python3 - "$DATA" <<'EOF'
import os, sys
for pair in range(500):
    common = os.urandom(49152)
    for name in "ab":
        open(f"{sys.argv[1]}/{name}{pair}", "wb").write(common + os.urandom(16384))
EOF
    remount
    before=$(device_requests)
    invoke run --json "$DATA"
    assert_json '.bytes_shared == 500 * 49152 and .bytes_rewritten == 500 * 16384'
    assert "$(device_requests) - $before < 1300" # one for each file, and the metadata
}

@test "duplicates that cannot be shared are not read to their end" {
    equal_files content 768M "$DATA"/{a,b}
    chattr +i "$DATA"/{a,b}
    remount
    before=$(device_reads)
    invoke run --json "$DATA"
    chattr -i "$DATA"/{a,b}
    assert_json '.bytes_shared == 0'
    assert "$(device_reads) - $before < 768 * MIB"
}

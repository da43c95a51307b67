#!/usr/bin/env bats
# A directory of a million names. They are hard links, which cost the least to make; btrfs allows
# too few of those.
# bats file_tags=slow

load helpers/all

@test "a pass goes through a directory of a million names within the least memory" {
    equal_files content 1M "$DATA"/{first,second}
    python3 -c 'import os, sys
os.chdir(sys.argv[1])
for number in range(1_000_000 - 2):
    os.link("first", str(number))' "$DATA"
    launch_with /usr/bin/time --format %M --output "$WORK/peak"
    invoke run --json --memory 24M "$DATA"
    assert_status 0
    assert_json ".complete and .skipped == {} and .files_scanned == 1000000"
    assert_json ".bytes_hashed == 2 * $MIB and .bytes_shared == $MIB"
    # The sanitizers' own memory is not ours to bound.
    [[ ${SANITIZE:-} ]] || assert "$(<"$WORK/peak") * KIB <= 24 * MIB"
}

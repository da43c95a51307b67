# The dedupctl of fault.h, on a volume in memory.

load ../integration/helpers/all

FAULTY=$BUILD/sanitize/tests/dedupctl-faulty

setup() {
    make_scratch
    keep_disks_on tmpfs
    make_volume 400M
}

# sweep COMMAND FAULT [STRIDE]
sweep() {
    "$BATS_TEST_DIRNAME/sweep" "$FAULTY" "$DEDUPCTL" "$1" "$2" "${3:-1}" "$DATA"
}

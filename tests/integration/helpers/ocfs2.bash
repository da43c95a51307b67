# Two emulated hosts on one OCFS2. Load it after helpers/all.

setup() {
    make_scratch
}

# on_two_hosts CLUSTER_SIZE STEP...: takes those steps of tests/cluster/two-hosts. The guests get
# copies of what they need, as their own /tmp and /run may hide the checkout. Without the space that
# each node reserves ahead, df is exact.
on_two_hosts() {
    local cluster=$BATS_TEST_DIRNAME/../cluster
    install -D -t "$WORK/bin" "$BUILD/dedupd" "$BUILD/dedupctl" "$cluster"/{read-forever,watchdog} \
        "$FIXTURES"/{noise,preload_intervene.so,reset_inside,store_mapped}
    cp "$BATS_TEST_DIRNAME/helpers/data.bash" "$cluster/safety.bash" "$WORK/"
    echo "${*:2}" >"$WORK/scenario"
    TIMEOUT=1800 "$cluster/ocfs2-cluster" --cluster-size "$1" --mount-options localalloc=0 \
        --dead-after "${DEAD_AFTER:-60}" "$WORK" "$cluster/two-hosts" 3>&-
}

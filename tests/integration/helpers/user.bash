# Acting as ORDINARY_USER while root's programs run. Load it after helpers/all.

# A command prefix, also for sh. The user may not be able to reach what root's PATH names.
AS_USER="setpriv --reuid $ORDINARY_USER --regid $ORDINARY_USER --clear-groups"
AS_USER+=" env PATH=/usr/bin:/bin"

as_user() {
    $AS_USER "$@"
}

# chown_to_user PATH...: with all that is below.
chown_to_user() {
    chown -R "$ORDINARY_USER:$ORDINARY_USER" "$@"
}

# install_for_user FIXTURE: puts it in WORK, where the user can run it.
install_for_user() {
    install -m 755 "$TOOLS/$1" "$WORK"
}

# hold_lease FILE: the user holds a write lease on it until end_lease, or the end of the test.
hold_lease() {
    install_for_user hold-lease
    rm -f "$WORK/lease"
    $AS_USER "$WORK/hold-lease" "$1" >"$WORK/lease" 3>&- &
    LEASE_PID=$!
    wait_until assert_in lease held
}

end_lease() {
    kill "$LEASE_PID"
    wait "$LEASE_PID" || true
}

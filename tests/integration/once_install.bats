#!/usr/bin/env bats
# make install, make uninstall and the package. What is installed runs in a copy of this system.
# bats file_tags=slow,plain

load helpers/all
load fixtures/shipping

setup_file() {
    make_package
}

# Lets programs in ROOT run, and shows them the volume at /srv/volume.
mount_into_root() {
    mkdir -p "$ROOT/srv/volume"
    mount --bind "$VOLUME" "$ROOT/srv/volume"
    mount -t proc -o ro proc "$ROOT/proc"
}

# The installed cron entry and the installed daemon each share a pair of files.
assert_installation_works() {
    local job
    printf '%s\n' '[volume test]' 'path = /srv/volume/data' 'min-age = 0' 'max-io-pressure = none' \
        >>"$ROOT/etc/dedupd.conf"
    equal_files a 4M "$DATA"/a.{1,2}
    job=$(sed -n 's/^0 1 \* \* \* root //p' "$ROOT$1/share/dedupd/dedupd.cron")
    in_root sh -c "$job" >"$WORK/mail" 2>&1
    assert_empty mail
    assert_stored 4*MIB "$DATA"

    env -i "$(command -v chroot)" "$ROOT" "$1/sbin/dedupd" 3>&- &
    equal_files b 4M "$DATA"/b.{1,2}
    wait_until assert_stored 8*MIB "$DATA"
    in_root dedupctl status --json >"$WORK/stdout"
    assert_json ".daemon.pid == $!"
    kill $!
    wait $!
}

# Prints the URL of this tree's repository, or of one that is made from the tree.
repository() {
    local origin=$SOURCE
    if [[ ! -e $SOURCE/.git ]]; then
        origin=$WORK/origin
        git init --quiet "$origin"
        git -C "$origin" --work-tree "$SOURCE" add --all
        git -C "$origin" -c user.name=test -c user.email=test@localhost commit --quiet -m Test
    fi
    echo "file://$origin"
}

@test "install puts everything below DESTDIR and PREFIX, and uninstall takes it away" {
    stage="$WORK/a stage"
    ship install DESTDIR="$stage" PREFIX=/opt/d
    (cd "$stage" && find . -type f -printf '%m %P\n') >"$WORK/files"
    for file in '755 opt/d/'{bin/dedupctl,sbin/dedupd} '644 etc/dedupd.conf' \
        '644 opt/d/lib/systemd/system/dedupd'{.service,-nightly.service,-nightly.timer} \
        '644 opt/d/lib/systemd/system/dedupd-'{before,after}@.service \
        '644 opt/d/share/man/man7/dedupd-snapshots.7' \
        '644 opt/d/share/man/'{man8/dedup{d,ctl}.8,man5/dedupd.conf.5,man7/dedupd-design.7} \
        '644 opt/d/share/bash-completion/completions/dedup'{d,ctl} \
        '644 opt/d/share/zsh/site-functions/_dedupctl'; do
        assert_in files "^$file$"
    done
    assert_equal "$(grep -v ' opt/d/' "$WORK/files")" '644 etc/dedupd.conf'
    cat "$stage"/opt/d/{lib/systemd/system/*,share/dedupd/dedupd.cron} >"$WORK/units"
    assert_in units '^ExecStart=/opt/d/sbin/dedupd$'
    assert_not_in units "/usr/|$WORK"

    ship uninstall DESTDIR="$stage" PREFIX=/opt/d
    find "$stage" -type f -o -name '*dedup*' -not -path "$stage" >"$WORK/files"
    assert_empty files
}

@test "neither install nor uninstall touches a configuration that was edited" {
    mkdir -p "$WORK/stage/etc"
    echo '# mine' >"$WORK/stage/etc/dedupd.conf"
    for target in install uninstall; do
        ship "$target" DESTDIR="$WORK/stage"
        assert_equal "$(<"$WORK/stage/etc/dedupd.conf")" '# mine'
    done
}

@test "installed from the package, it deduplicates; the configuration stays until a purge" {
    dpkg-deb --field "$PACKAGE" Depends >"$WORK/depends"
    assert_in depends liburing
    assert_in depends libsystemd0
    make_root
    mount_into_root
    install "$PACKAGE" "$ROOT/dedupd.deb"
    in_root dpkg --install /dedupd.deb
    in_root dpkg --verify dedupd >"$WORK/differences"
    assert_empty differences
    assert_installation_works /usr

    in_root dpkg --install /dedupd.deb
    in_root dpkg --remove dedupd
    assert_absent "$ROOT/usr/sbin/dedupd"
    assert_in root/etc/dedupd.conf '^\[volume test\]'
    in_root dpkg --purge dedupd
    assert_absent "$ROOT/etc/dedupd.conf"
}

@test "installed from a git clone, without libsystemd, it deduplicates once the clone is gone" {
    export GIT_CONFIG_GLOBAL=$WORK/gitconfig
    git config --global safe.directory '*' # under sudo, the tree belongs to somebody else
    git clone --quiet "$(repository)" "$WORK/clone"
    plain_make -C "$WORK/clone" install SYSTEMD=no DESTDIR="$WORK/stage"
    rm -rf "$WORK/clone"
    make_root
    mount_into_root
    tar -C "$WORK/stage" -c . | in_root tar -x --keep-directory-symlink
    readelf --dynamic "$ROOT/usr/local/sbin/dedupd" >"$WORK/libraries"
    assert_not_in libraries libsystemd
    assert_not_in root/usr/local/lib/systemd/system/dedupd.service '^(Type=notify|Watchdog)'
    assert_installation_works /usr/local
}

# An emulated machine that runs this one's programs on Debian's kernel. It needs no KVM.
# The caller defines die, calls make_guest_dir first, and removes $guest_dir in the end.
#
#   KERNEL_PACKAGE   unpacked once under ${TMPDIR:-/var/tmp}, never installed (linux-image-amd64)

PATH=$PATH:/usr/sbin:/sbin
package=${KERNEL_PACKAGE:-linux-image-amd64}
cache=${TMPDIR:-/var/tmp}/dedupd-guest-$UID
kernel=$cache/$package

# Sets guest_dir, a temporary directory for the guests' files.
make_guest_dir() {
    [[ $(uname -m) == x86_64 ]] || die "a guest runs the host's programs, so the host must be x86-64"
    mkdir -p "$cache"
    [[ -O $cache ]] || die "$cache belongs to another user"
    guest_dir=$(mktemp -d "$cache/guest.XXXXXX")
}

# download_kernel [APT_OPTION...]
download_kernel() {
    local real
    real=$(apt-cache "$@" depends "$package" | awk '/Depends: linux-image-/ { print $2 }') &&
        (cd "$guest_dir" && apt-get -qq -o APT::Sandbox::User=root "$@" download "${real:-$package}")
}

# Old lists name kernels that have left the mirror. Fresh ones are private, to leave the system's be.
download_kernel_with_fresh_lists() {
    local private=(-o "Dir::State::Lists=$guest_dir/lists" -o "Dir::Cache=$guest_dir/apt")
    mkdir -p "$guest_dir/lists/partial" "$guest_dir/apt/archives/partial"
    apt-get -qq -o APT::Sandbox::User=root "${private[@]}" update || true # one source may do
    download_kernel "${private[@]}"
}

# Keeps the kernel in $kernel, with the modules that any of the guests may need.
cache_kernel() {
    [[ ! -d $kernel ]] || return 0
    local tree modules
    local wanted='virtio|(net_)?failover|9p|netfs|fscache|loop|overlay|(lib)?crc(16|32c)|btrfs|xfs'
    wanted+='|xor|raid6_pq|zstd|ext4|mbcache|jbd2|ocfs2|configfs|quota_tree'
    download_kernel 2>/dev/null || download_kernel_with_fresh_lists || die "cannot download $package"
    dpkg -x "$guest_dir"/*.deb "$guest_dir/deb"
    tree=$(find "$guest_dir/deb" -type d -path '*/lib/modules/*' -prune)
    modules=$guest_dir/kernel/lib/modules/${tree##*/}
    mkdir -p "$modules"
    cp "$guest_dir"/deb/boot/vmlinuz-* "$guest_dir/kernel/vmlinuz"
    find "$tree" -regextype egrep -regex ".*/($wanted)[^/]*\.ko(\.xz)?" -exec cp -t "$modules" {} +
    find "$modules" -name '*.xz' -exec unxz {} +
    busybox depmod -b "$guest_dir/kernel" "${tree##*/}"
    rm -rf "$guest_dir/deb"
    mv -T "$guest_dir/kernel" "$kernel" 2>/dev/null || [[ -d $kernel ]]
}

# make_initramfs MODULE...: the guest loads the modules and then has bash run standard input, as
# process 1. Its root is the host's, with empty /tmp and /run, and what it writes stays in its memory.
make_initramfs() {
    mkdir -p "$guest_dir"/initrd/{bin,host,proc,memory,root}
    cat >"$guest_dir/initrd/stage2"
    cp -r "$kernel/lib" "$guest_dir/initrd/"
    cp "$(command -v busybox)" "$guest_dir/initrd/bin/"
    cat >"$guest_dir/initrd/init" <<END
#!/bin/busybox sh
set -e
/bin/busybox --install -s /bin
mount -t proc proc /proc
modprobe -a virtio_pci 9pnet_virtio 9p overlay $* || true # newer kernels have some built in
mount -t 9p -o ro,trans=virtio,msize=512000,cache=loose host /host
mount -t tmpfs memory /memory
mkdir /memory/upper /memory/work
# Whiteouts, or a copy of the guest's root would show what the host has mounted in these.
for name in proc sys dev; do mknod /memory/upper/\$name c 0 0; done
mount -t overlay -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work root /root
mkdir /root/proc /root/sys /root/dev
mount -t proc proc /root/proc
mount -t sysfs sysfs /root/sys
mount -t devtmpfs dev /root/dev
mount -t tmpfs tmp /root/tmp
mount -t tmpfs -o mode=755 run /root/run
ln -s /proc/self/fd /root/dev/fd
ln -s fd/0 /root/dev/stdin
ln -s fd/1 /root/dev/stdout
ln -s fd/2 /root/dev/stderr
ifconfig lo up
cp /stage2 /root/run/
exec switch_root /root /bin/bash /run/stage2
END
    chmod +x "$guest_dir/initrd/init"
    (cd "$guest_dir/initrd" && find . | cpio --quiet -o -H newc -R 0:0) >"$guest_dir/initrd.cpio"
}

# start_guest CONSOLE_FILE KERNEL_ARGUMENTS QEMU_OPTION...: in the background, so $! is its qemu.
# qemu translates code anew for each address at which it meets it, hence nokaslr and norandmaps.
start_guest() {
    local fast='mitigations=off nokaslr norandmaps init_on_alloc=0 cryptomgr.notests'
    qemu-system-x86_64 -nodefaults -display none -no-reboot -serial "file:$1" \
        -kernel "$kernel/vmlinuz" -initrd "$guest_dir/initrd.cpio" \
        -append "console=ttyS0 loglevel=6 panic=-1 $fast $2" \
        -virtfs local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap \
        "${@:3}" &
}

# Where things go, for install.sh and uninstall.sh.

CURRENT=/opt/headend # a link to one of the virtual environments, which cannot be moved once they are built
VENVS=/opt/headend-venvs
COMMAND=/usr/local/bin/headend
CONFIG=/etc/headend/headend.toml
UNIT=/usr/local/lib/systemd/system/headend.service
BACKUP_UNITS=(headend-backup.timer headend-backup.service) # beside $UNIT
USERS=/usr/local/lib/sysusers.d/headend.conf
RULES=/usr/local/lib/udev/rules.d/60-headend.rules

PATH=$PATH:/usr/sbin:/sbin
umask 022

fail() {
    echo "error: $*" >&2
    exit 1
}

# Not so while an image is being prepared in a chroot.
is_booted() { [[ -d /run/systemd/system ]]; }

begin() {
    (($# == 0)) || fail "$0 takes no arguments. See docs/set-up/install.md."
    ((EUID == 0)) || fail "This needs root: sudo $0"
    command -v systemctl >/dev/null || fail "This box has no systemd. See docs/set-up/container.md for another way."
    [[ -L $CURRENT || ! -e $CURRENT ]] || fail "$CURRENT was not made by this installer. Move it elsewhere first."
    exec 9>/run/headend-install.lock
    flock --nonblock 9 || fail "Another install or uninstall of headend is running."
}

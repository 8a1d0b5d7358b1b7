# Where things go, for install.sh and uninstall.sh. A site and the office share nothing, so one machine can have both.

# The office's own copy of uninstall.sh needs no option.
if [[ $* == --office || $(realpath "$0") == */headend-office-venvs/* ]]; then
    NAME=headend-office # of the service, its user and its folders
    CONFIG=/etc/$NAME/office.toml
    TIMER_UNITS=(headend-office-report.timer headend-office-report.service) # beside $UNIT
    RULES=""
else
    NAME=headend
    CONFIG=/etc/$NAME/headend.toml
    TIMER_UNITS=(headend-backup.timer headend-backup.service)
    RULES=/usr/local/lib/udev/rules.d/60-headend.rules
fi
CURRENT=/opt/$NAME # a link to one of the virtual environments, which cannot be moved once they are built
VENVS=/opt/$NAME-venvs
COMMAND=/usr/local/bin/headend
UNIT=/usr/local/lib/systemd/system/$NAME.service
USERS=/usr/local/lib/sysusers.d/$NAME.conf

PATH=$PATH:/usr/sbin:/sbin
umask 022

fail() {
    echo "error: $*" >&2
    exit 1
}

# Not so while an image is being prepared in a chroot.
is_booted() { [[ -d /run/systemd/system ]]; }

# On a machine that has both, the command is the site's, as only that one can reach the chips.
link_command() {
    local folder
    for folder in /opt/headend /opt/headend-office; do
        [[ -L $folder ]] || continue
        ln -sfn "$folder/bin/headend" "$COMMAND"
        return
    done
}

begin() {
    [[ $* == "" || $* == --office ]] || fail "$0 takes no arguments but --office. See docs/set-up/install.md."
    ((EUID == 0)) || fail "This needs root: sudo $0"
    command -v systemctl >/dev/null || fail "This box has no systemd. See docs/set-up/container.md for another way."
    [[ -L $CURRENT || ! -e $CURRENT ]] || fail "$CURRENT was not made by this installer. Move it elsewhere first."
    exec 9>/run/headend-install.lock
    flock --nonblock 9 || fail "Another install or uninstall of headend is running."
}

#!/usr/bin/env bash
# Installs or upgrades a site's service from this checkout, or with --office the office's.
# If that fails, the version that was there keeps working.
set -euo pipefail
checkout=$(realpath "$(dirname "$(realpath "$0")")/..")
source "$checkout/systemd/layout.sh"

PYTHON=${PYTHON:-/usr/bin/python3}
PLUGINS=/etc/$NAME/plugins.txt
old="" new="" is_switched=false should_run=true

if [[ $NAME == headend ]]; then
    LOCK=hardware EXAMPLE=systemd/headend.toml CHECK=(check-config)
    COMPILER=(python3-dev gcc libc6-dev) # spidev has no wheels
    SHARED=("$checkout"/{config/headend.toml,systemd/60-headend.rules})
else
    LOCK=office EXAMPLE=config/office.toml CHECK=(office check-config)
    COMPILER=()
    SHARED=("$checkout/$EXAMPLE")
fi

install_packages() {
    command -v apt-get >/dev/null || return 0
    local package missing=()
    for package in python3-venv "${COMPILER[@]}" ca-certificates; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing Debian's ${missing[*]}"
    apt-get -qq update
    DEBIAN_FRONTEND=noninteractive apt-get -qq install -y --no-install-recommends "${missing[@]}"
}

build() {
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        fail "headend needs Python 3.11 or later, as in Debian 12. To name another: sudo PYTHON=/path/to/python $0 $*"
    mkdir -p "$VENVS"
    new=$(mktemp -d "$VENVS/$(date +%Y%m%d)-XXXX")
    chmod 755 "$new"
    echo "Building $new"
    "$PYTHON" -m venv "$new"
    local pip=("$new/bin/python" -m pip install --quiet --disable-pip-version-check)
    "${pip[@]}" --require-hashes --no-deps -r "$checkout/requirements/$LOCK.txt"
    "${pip[@]}" certifi # no lock has it: the certificate authorities should be current
    "${pip[@]}" --no-deps "$checkout"
    [[ ! -f $PLUGINS ]] || "${pip[@]}" -r "$PLUGINS"
    # Each version keeps its own system files, so that going back needs no old checkout.
    install -D -m 644 -t "$new/share" "${SHARED[@]}" \
        "$checkout/systemd/$NAME".{service,sysusers} "${TIMER_UNITS[@]/#/"$checkout/systemd/"}"
    install -m 755 -t "$new/share" "$checkout"/systemd/{uninstall.sh,layout.sh}
}

prepare_config() {
    systemd-sysusers "$new/share/$NAME.sysusers"
    [[ -d ${CONFIG%/*} ]] || install -d -m 755 "${CONFIG%/*}"
    [[ -e $CONFIG || -L $CONFIG ]] || install -m 640 -g "$NAME" "$checkout/$EXAMPLE" "$CONFIG"
    [[ -d /etc/credstore ]] || install -d -m 700 /etc/credstore
    (cd / && runuser -u "$NAME" -- "$new/bin/headend" "${CHECK[@]}" --config "$CONFIG") ||
        fail "This version does not accept $CONFIG. Correct it, and run this again."
}

switch_to() {
    install -D -m 644 "$1/share/$NAME.service" "$UNIT"
    # They stay off until the user enables the timer. A version that is gone back to may have none.
    local name
    for name in "${TIMER_UNITS[@]}"; do
        if [[ -e $1/share/$name ]]; then install -m 644 "$1/share/$name" "${UNIT%/*}"; else rm -f "${UNIT%/*}/$name"; fi
    done
    install -D -m 644 "$1/share/$NAME.sysusers" "$USERS"
    # Only on a change, since a running daemon reopens a node that udev has touched.
    if [[ -n $RULES ]] && ! cmp -s "$1/share/60-headend.rules" "$RULES"; then
        install -D -m 644 "$1/share/60-headend.rules" "$RULES"
        if [[ -S /run/udev/control ]]; then
            udevadm control --reload
            udevadm trigger --settle --subsystem-match={spidev,i2c-dev,gpio}
        fi
    fi
    ln -sfn "$1" "$CURRENT.new"
    sync -f "$1" # a power cut must not leave the link on files that were never written
    mv -T "$CURRENT.new" "$CURRENT"
    link_command
    if is_booted; then systemctl daemon-reload; fi
}

undo() {
    set +e
    if $is_switched; then
        [[ -n $old ]] || fail "$NAME is installed, but did not start. See: journalctl -u $NAME"
        if $should_run; then systemctl stop "$NAME"; fi
        switch_to "$old"
        if $should_run && ! systemctl start "$NAME"; then echo "The earlier version does not start either." >&2; fi
    fi
    [[ -z $new ]] || rm -rf "$new"
    [[ -n $old ]] || fail "$NAME was not installed."
    fail "The upgrade failed, and the earlier version stays in place."
}

begin "$@"
[[ ! -d $CURRENT ]] || old=$(readlink "$CURRENT")
trap undo EXIT
install_packages
build "$@"
prepare_config

# An upgrade does not start a service that somebody has stopped.
if ! is_booted || [[ -n $old && $(systemctl is-active "$NAME") == inactive ]]; then should_run=false; fi
is_switched=true
switch_to "$new"
[[ -n $old ]] || systemctl --quiet enable "$NAME"
if $should_run && ! systemctl restart "$NAME"; then
    journalctl --unit "$NAME" --lines 15 --no-pager >&2
    exit 1
fi
trap - EXIT

find "$VENVS" -mindepth 1 -maxdepth 1 ! -path "$new" -exec rm -rf {} +
if $should_run; then state="running"; else state="installed, and not started"; fi
version=$("$CURRENT/bin/headend" --version)
echo "${version/headend/$NAME} is $state. Its config is $CONFIG."

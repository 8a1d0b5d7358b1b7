#!/usr/bin/env bash
# Removes the service. The config, the password, the history, the backups and the user who owns it are kept.
set -euo pipefail
source "$(dirname "$(realpath "$0")")/layout.sh"

begin "$@"
for name in "${TIMER_UNITS[@]}"; do
    [[ -e ${UNIT%/*}/$name ]] || continue
    if is_booted; then systemctl stop "$name"; fi
    [[ $name != *.timer ]] || systemctl --quiet disable "$name"
    rm "${UNIT%/*}/$name"
done
if [[ -e $UNIT ]]; then
    if is_booted; then systemctl stop "$NAME"; fi
    systemctl --quiet disable "$NAME"
fi
rm -f "$UNIT" "$USERS" ${RULES:+"$RULES"} "$CURRENT"
rm -rf "$VENVS"
if [[ $(readlink "$COMMAND") == "$CURRENT/bin/headend" ]]; then
    rm "$COMMAND"
    link_command
fi
if is_booted; then
    systemctl daemon-reload
    systemctl reset-failed "$NAME" "${TIMER_UNITS[@]}" 2>/dev/null || true
fi
echo "$NAME is removed. ${CONFIG%/*} and /var/lib/$NAME are kept."

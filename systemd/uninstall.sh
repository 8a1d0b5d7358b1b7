#!/usr/bin/env bash
# Removes the service. The config, the password, the journal, the backups and the user who owns it are kept.
set -euo pipefail
source "$(dirname "$(realpath "$0")")/layout.sh"

begin "$@"
for name in "${BACKUP_UNITS[@]}"; do
    [[ -e ${UNIT%/*}/$name ]] || continue
    if is_booted; then systemctl stop "$name"; fi
    [[ $name != *.timer ]] || systemctl --quiet disable "$name"
    rm "${UNIT%/*}/$name"
done
if [[ -e $UNIT ]]; then
    if is_booted; then systemctl stop headend; fi
    systemctl --quiet disable headend
fi
[[ $(readlink "$COMMAND") != "$CURRENT/bin/headend" ]] || rm "$COMMAND"
rm -f "$UNIT" "$USERS" "$RULES" "$CURRENT"
rm -rf "$VENVS"
if is_booted; then
    systemctl daemon-reload
    systemctl reset-failed headend headend-backup 2>/dev/null || true
fi
echo "headend is removed. ${CONFIG%/*} and /var/lib/headend are kept."

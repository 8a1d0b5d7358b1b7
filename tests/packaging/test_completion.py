"""Tab completion, in a real bash."""

import os
import subprocess
import sysconfig

SCRIPT = """
set -e
headend --install-completion >/dev/null
source ~/.bashrc
function=$(complete -p headend | sed -E 's/.*-F ([^ ]+).*/\\1/')
press_tab() { COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1)); "$function" headend; echo "${COMPREPLY[*]}"; }
press_tab headend che
press_tab headend run --sim
press_tab headend run --log-level w
"""


def test_bash_completes_commands_options_and_values(tmp_path):
    env = {"HOME": str(tmp_path), "PATH": os.pathsep.join([sysconfig.get_path("scripts"), *os.get_exec_path()])}
    offered = subprocess.check_output(["bash", "-c", SCRIPT], env=env, text=True)
    assert offered.splitlines() == ["check-config", "--simulate", "warning"]

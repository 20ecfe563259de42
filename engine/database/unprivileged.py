"""Runs a command as another user: `python unprivileged.py UID GID COMMAND...`. Only root uses it.

PostgreSQL will not run as root, yet root's binaries and data often lie under folders closed to
everyone else. Rather than open those folders, the command keeps one capability: to pass through.
"""

import ctypes
import os
import sys

_PR_SET_SECUREBITS, _PR_CAP_AMBIENT, _PR_CAP_AMBIENT_RAISE = 28, 47, 2
# Without this bit access(2), which PostgreSQL uses to find its own files, ignores capabilities.
_SECBIT_NO_SETUID_FIXUP = 1 << 2
_CAPABILITY_VERSION_3 = 0x20080522
_CAP_DAC_OVERRIDE, _CAP_DAC_READ_SEARCH = 1, 2


def _become(uid: int, gid: int) -> None:
    libc = ctypes.CDLL(None, use_errno=True)
    keeps_capabilities = (
        sys.platform == "linux" and libc.prctl(_PR_SET_SECUREBITS, _SECBIT_NO_SETUID_FIXUP) == 0
    )
    os.setgroups([])
    os.setgid(gid)
    os.setuid(uid)
    if not keeps_capabilities:
        return
    header = (ctypes.c_uint32 * 2)(_CAPABILITY_VERSION_3, 0)
    # Containers usually lack the narrower of the two.
    for capability in (_CAP_DAC_READ_SEARCH, _CAP_DAC_OVERRIDE):
        only = 1 << capability
        if libc.capset(header, (ctypes.c_uint32 * 6)(only, only, only)) == 0:
            libc.prctl(_PR_CAP_AMBIENT, _PR_CAP_AMBIENT_RAISE, capability, 0, 0)
            return


if __name__ == "__main__":
    _become(int(sys.argv[1]), int(sys.argv[2]))
    os.execv(sys.argv[3], sys.argv[3:])

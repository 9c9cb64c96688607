"""heyoka's log and its disk cache, which hold for a whole process."""

import re
import shutil
from functools import cache
from pathlib import Path

import heyoka as hy
import psutil

from gcnet.core.system.cache import private_folder

MOST_BYTES = 512 * 2**20  # heyoka's own limit is 20 GiB, and each process checks the whole cache as it opens it
NETWORK_FILE_SYSTEMS = re.compile(r"nfs|cifs|smb|afs|afp|9p|lustre|gpfs|beegfs|ceph|gluster|panfs|weka|sshfs|virtiofs")


@cache
def set_up_heyoka() -> None:
    """Whatever compiles with heyoka calls this first, or imports `symbols`, which does."""
    hy.set_logger_level_critical()  # it logs to standard output, which is for a command's result
    if hy.llvm_state.get_diskcache_enabled():
        hy.llvm_state.set_diskcache_enabled(_opened_cache())


def _opened_cache() -> bool:
    """The cache is gcnet's own, because its limit is stored in it."""
    parent = private_folder()
    if parent is None or _is_on_network(parent):  # SQLite's write-ahead log needs shared memory
        return False
    try:
        hy.llvm_state.set_diskcache_path(parent / "heyoka")
        if hy.llvm_state.get_diskcache_limit() != MOST_BYTES:
            hy.llvm_state.set_diskcache_limit(MOST_BYTES)
    except RuntimeError as error:
        if re.search("corrupt|malformed|not a database", str(error)):  # heyoka would never use it again
            shutil.rmtree(parent / "heyoka", ignore_errors=True)
        return False
    return True


def _is_on_network(folder: Path) -> bool:
    kinds = {Path(mount.mountpoint): mount.fstype for mount in psutil.disk_partitions(all=True)}
    folder = folder.resolve()
    kind = next((kinds[place] for place in (folder, *folder.parents) if place in kinds), "")
    return bool(NETWORK_FILE_SYSTEMS.search(kind))

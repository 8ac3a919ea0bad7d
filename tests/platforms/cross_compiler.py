"""A C compiler for Python under Wine, which has none: it passes its arguments to the host's MinGW in CROSS_COMPILER.

Wine can start a program of the host, but cannot wait for it. So a shell leaves the exit code in a file.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

SCRIPT = 'PATH=/usr/bin:/bin; TMPDIR=.; export PATH TMPDIR; "$@" >cc.log 2>&1; echo $? >cc.tmp; mv cc.tmp cc.code'
MAX_SECONDS = 300


def main(arguments):
    Path("cc.sh").write_bytes(SCRIPT.encode())
    with suppress(OSError):  # there is no handle to the process
        subprocess.Popen([r"Z:\bin\sh", "cc.sh", os.environ["CROSS_COMPILER"], *arguments])
    deadline = time.monotonic() + MAX_SECONDS
    while not Path("cc.code").exists() and time.monotonic() < deadline:
        time.sleep(0.2)
    sys.stderr.write(Path("cc.log").read_text(errors="replace"))
    return int(Path("cc.code").read_text())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

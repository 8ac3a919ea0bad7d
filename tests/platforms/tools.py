"""What the scripts for other platforms share."""

import shutil
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def require_programs(packages):
    """Exit with the Debian packages to install, unless each program is on the PATH. `packages` is by program."""
    missing = [program for program in packages if not shutil.which(program)]
    if missing:
        names = dict.fromkeys(name for program in missing for name in packages[program].split())
        sys.exit(f"This needs {', '.join(missing)}. On Debian: apt-get install {' '.join(names)}")

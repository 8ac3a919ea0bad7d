"""A compiler for linear matrix inequalities, and certified controllers from noisy recordings.

The names in `__all__` are the public API. The submodules are not, and may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.public import *  # noqa: F403
else:
    # Importing on first use lets each command pay only for what it needs.
    def __getattr__(name: str) -> Any:
        public = importlib.import_module(f"{__name__}.api.public")
        if name != "__all__" and name not in public.__all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(public, name)

    def __dir__() -> list[str]:
        return __getattr__("__all__")


def load_ipython_extension(shell: Any) -> None:
    """Register the cell magic %%lmi. IPython calls this for `%load_ext lmigen`."""
    importlib.import_module(f"{__name__}.api.public")  # which must be the first to load scipy
    importlib.import_module(f"{__name__}.api.notebook").register_magic(shell)

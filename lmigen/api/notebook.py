"""The IPython extension. IPython is imported only when it loads this, so it is no dependency."""

from typing import Any

from lmigen.base.errors import InputError

from .spec_class import Spec


def register_magic(shell: Any) -> None:
    """Give an IPython shell the cell magic %%lmi."""
    from IPython.core.error import UsageError

    def lmi(line: str, cell: str) -> Spec:
        """Check and typeset the cell as a spec. `%%lmi NAME` also assigns it to the Python variable NAME."""
        name = line.partition("#")[0].strip()
        if name and not name.isidentifier():
            raise UsageError(f"{name!r} cannot name a variable. Write %%lmi or %%lmi NAME, and the spec below it.")
        if name:
            shell.user_ns.pop(name, None)  # or the next cell would solve the spec from before a faulty edit
        try:
            spec = Spec("\n" + cell)  # so that an error counts lines as the cell does
        except InputError as error:
            raise UsageError(str(error)) from None  # which IPython shows without a traceback
        if name:
            shell.user_ns[name] = spec
        return spec

    shell.register_magic_function(lmi, magic_kind="cell", magic_name="lmi")

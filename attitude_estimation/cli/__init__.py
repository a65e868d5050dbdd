"""The `attitude-estimation` command. Only `main` is public."""

import atexit
import gc
import sys
from collections.abc import Sequence

from attitude_estimation.errors import InputError
from attitude_estimation.requirements import check_versions

__all__ = ["main"]

_INTERRUPTED = 130

atexit.register(gc.freeze)  # the last search for garbage would add a tenth of a second or two


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Returns 0 when done, 2 for bad input, 3 if the data determine no answer."""
    try:
        check_versions()
        from attitude_estimation.cli.commands import run  # only now: Ctrl-C may come in the imports

        return run(None if argv is None else [str(argument) for argument in argv])
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        return error.exit_code
    except BaseException as error:
        if not _comes_from_ctrl_c(error):
            raise
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED


def _comes_from_ctrl_c(error: BaseException | None) -> bool:
    """click turns it into an error of its own, and so does many a library that is being loaded."""
    return error is not None and (
        isinstance(error, KeyboardInterrupt) or _comes_from_ctrl_c(error.__context__)
    )

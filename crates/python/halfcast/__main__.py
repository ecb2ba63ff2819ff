"""The `halfcast` command, which is the same code as the Rust binary."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command and returns its exit status."""
    # Python's own handler would only note Ctrl-C until the command had returned.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.run_command(["halfcast", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())

"""The `privkf` command. A user's mistake gives one line and exit status 2."""

import importlib
import io
import os
import signal
import sys
from collections.abc import Sequence

from privkf_ros.errors import PrivkfError
from privkf_ros.runner import stopping


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit status."""
    stopping.exit_on_signals()
    # The matrices are tiny: BLAS threads would only spin. This must precede importing numpy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # the locale may lack a letter of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        from privkf_ros.cli.arguments import parse_arguments

        arguments = parse_arguments(sys.argv[1:] if argv is None else argv)
        # Imported only now, so that no command pays for another's libraries.
        command = importlib.import_module(f"privkf_ros.cli.commands.{arguments.module}")
        status: int = command.run(arguments)
        sys.stdout.flush()
    except PrivkfError as error:
        print(f"privkf: {error}", file=sys.stderr)
        return 2
    except stopping.Interrupted:
        return 128 + signal.SIGINT
    except BrokenPipeError:  # as in `privkf audit big.yaml | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    finally:
        stopping.defer_signals()
    return status

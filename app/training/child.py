"""The child's side of a fit: `python -m app.training.child`, started by `FitProcess`."""

import json
import logging
import os
import signal
import sys
import threading

from app.errors import UnavailableError
from app.logs import start_logging
from siglasso.errors import ModelError, RefusalError

NICENESS = 10


def main() -> None:
    """Fit the model of one training, and write its progress and outcome to standard output as lines of JSON.

    The arguments of `fit` come as a line of JSON on standard input. After an outage of the database it exits with no
    outcome, so that the training is tried again.
    """
    # First, because a thread keeps the priority it was started with.
    os.nice(NICENESS)
    # A service manager signals every process at once. The parent decides what becomes of the training.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if not (line := sys.stdin.readline()):
        return
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    # Whatever a library prints goes to the log, not among the messages.
    messages = os.fdopen(os.dup(sys.stdout.fileno()), "w")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    start_logging()

    def send(**message: str | float) -> None:
        print(json.dumps(message), file=messages, flush=True)

    try:
        from app.training.fit import fit  # Loads the numerical libraries, which start threads.

        send(model_file=fit(**json.loads(line), progress=lambda done: send(progress=done)).decode())
    except UnavailableError:
        sys.exit(1)  # No verdict, so it is tried again.
    except (RefusalError, ModelError) as error:
        send(error=str(error))
    except MemoryError:
        send(error="The training ran out of memory. Lower the depth, name fewer features or add memory.")
    except Exception as error:
        logging.getLogger("app.training.child").exception("A training failed.")
        send(error=f"The training met an unexpected {type(error).__name__}. The service's log shows where.")


def _exit_with_parent() -> None:
    """Block until the parent ends, and then end this process. Its pipe closes however it ends, even by `kill -9`."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    main()

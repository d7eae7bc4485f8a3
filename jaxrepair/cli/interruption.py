"""Ctrl-C, which must end a command at once, whatever it is doing."""

import os
import signal
import socket
import sys
import threading

from jaxrepair._files import abandon_drafts

INTERRUPTED = 128 + signal.SIGINT


def exit_when_interrupted() -> None:
    """Make Ctrl-C, or a request to terminate, delete unfinished files and end the process.

    Python would raise KeyboardInterrupt only once a compilation or a compiled call had returned,
    and then wait for every thread. But it writes a signal's number to a socket straight away,
    where a thread of our own can wait for it.
    """
    # A shell starts a background job with Ctrl-C ignored, and it must stay so.
    wanted = [x for x in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(x) != signal.SIG_IGN]
    listening, written = socket.socketpair()
    written.setblocking(False)
    signal.set_wakeup_fd(written.detach(), warn_on_full_buffer=False)
    for number in wanted:
        signal.signal(number, lambda *_: None)

    def wait() -> None:
        while (number := listening.recv(1)[0]) not in wanted:
            pass
        try:
            abandon_drafts()
            if sys.stderr.isatty():
                os.write(sys.stderr.fileno(), b"\n")  # The prompt goes below a line of progress.
        finally:
            os._exit(128 + number)

    threading.Thread(target=wait, name="jaxrepair-interruption", daemon=True).start()

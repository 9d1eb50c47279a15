"""The entry point of `bmsd` and of `python -m bmsd`."""

import signal


def main() -> None:
    # Inside an import, Python turns Ctrl-C into a traceback, or loses it. Nothing has been done yet, so just end.
    usual = signal.getsignal(signal.SIGINT)
    if usual is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from bmsd.cli import app

    signal.signal(signal.SIGINT, usual)
    app.main()


if __name__ == "__main__":
    main()

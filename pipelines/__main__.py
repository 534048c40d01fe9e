"""This starts the `snm` command, which `python -m snm_pipelines` runs too."""

import signal


def main() -> None:
    # Until the command has its own handler, Ctrl-C ends it at once, without a traceback.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    from snm_pipelines import cli

    cli.main()


if __name__ == "__main__":
    main()

import sys

from bids_unet.cli._main import run_command

if __name__ == '__main__':
    sys.exit(run_command())

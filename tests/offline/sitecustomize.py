"""Loaded by every Python process that a test starts, workers included."""

import os
import sys


def refuse(event, arguments):
    if event == 'socket.getaddrinfo' or (event == 'socket.connect' and type(arguments[1]) is tuple):
        print('NETWORK ACCESS', arguments, file=sys.stderr, flush=True)
        os._exit(99)


sys.addaudithook(refuse)

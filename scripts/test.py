"""Install what is missing, then run pytest with these arguments, in two processes.

`-n 0` runs the tests in one.
"""

import os
import sys

import environment

if __name__ == "__main__":
    environment.prepare(environment.DEVELOPMENT)
    os.chdir(environment.ROOT)
    # By file, so that the service of a file's tests starts once.
    environment.become("pytest", "--numprocesses=2", "--dist=loadfile", *sys.argv[1:])

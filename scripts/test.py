"""Install what is missing, then run pytest with these arguments."""

import os
import sys

import environment

if __name__ == "__main__":
    environment.prepare(environment.DEVELOPMENT)
    os.chdir(environment.ROOT)
    environment.become("pytest", *sys.argv[1:])

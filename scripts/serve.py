"""Install what is missing, then run `dinucfit serve` with these arguments."""

import sys

import environment

if __name__ == "__main__":
    environment.prepare(environment.RUNTIME)
    environment.become("dinucfit", "serve", *sys.argv[1:])

import sys

from experiments import harness
from experiments.oliveira import run

if __name__ == "__main__":
    sys.exit(harness.main("oliveira", run))

"""Speed, growth and accuracy, beside the peers. Run `python -m benchmarks --help`."""

import sys
from pathlib import Path

# The tests' random models and high-precision references serve here too.
sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))

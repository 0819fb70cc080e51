"""Check in the generated code that each hot loop of the step uses vector instructions.

    ./run python benchmarks/vectors.py

Each loop is known by an operation that only it has. The table gives that operation's width in
lanes in LLVM's optimised code, then the count of machine instructions on wide registers.
"""

import math
import os
import re
import sys
import tempfile

import common
from step import CONTESTS

SIGNATURES = {
    "draw": r"store <(16) x double>",
    "dice": r"= mul <(\d+) x i32>",
    "accept": r"= sitofp <(\d+) x i32>",
    "interact": r"= select <(\d+) x i1> [^,]+, <\d+ x double>",
    "move": r"= fptosi <(\d+) x double>",
    "find leavers": r"= bitcast <(\d+) x i1>",
}
WIDE_REGISTER = r"\n\s+\w+\s[^\n]*(?:%[yz]mm|\bv\d+\.(?:2d|4s))"


def main() -> int:
    common.print_header(["case", *SIGNATURES, "vector instructions"])
    narrowest = math.inf
    for name, contest in list(CONTESTS.items())[: common.sized(None, 1)]:
        case = common.paper_case(contest.kind, contest.sampling, 1000, contest.settings)
        loop = common.particles(case, until=1e-4).sweeper.sweep_cells.dispatcher
        (code,), (assembly,) = loop.inspect_llvm().values(), loop.inspect_asm().values()
        lanes = [max(map(int, re.findall(sign, code)), default=1) for sign in SIGNATURES.values()]
        common.print_row([name, *lanes, len(re.findall(WIDE_REGISTER, assembly))])
        narrowest = min(narrowest, *lanes)
    common.target("lanes of the narrowest loop", narrowest, least=2)
    return int(narrowest < 2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:  # Cached code cannot be inspected.
        os.environ["MPI_TRAFFIC_CACHE"] = cache
        sys.exit(main())

"""Six disks can lose two. What is the chance of losing data within ten years?"""

import qgraph as qg

FAILURE, REBUILD = 0.03, 365 / 2  # For one disk, per year.


def clocks(failed):
    if failed == "lost":
        return {}
    worse = {failed + 1 if failed < 2 else "lost": (6 - failed) * FAILURE}
    return worse | ({failed - 1: REBUILD} if failed else {})


chain = qg.CTMC.explore(0, clocks)
risk = chain.transient(0, 10)["lost"]
years = chain.absorption().mean_time[0]

qg.draw(chain, "disk_array.png")
print(f"About {1e6 * risk:.0f} in a million: a loss comes every {years / 1e6:.0f} million years.")

"""Why does this message pipeline never drain?"""

import qgraph as qg

G = qg.Network()
G.add_station("ingest", arrival_rate=50, service_time=0.01)
G.add_station("parse", service_time=0.012)
G.add_station("store", service_time=0.015)
G.add_station("retry", service_time=0.1)
G.add_station("audit", service_time=0.05)
G.add_station("archive", service_time=0.02)
G.add_edge("ingest", "parse")
G.add_edge("parse", "store", probability=0.98)
G.add_edge("parse", "retry", probability=0.02)
G.add_edge("retry", "audit")
G.add_edge("audit", "retry")

report = qg.check(G)
qg.draw(G, "retry_loop.png", report=report)
print(report.findings[0].message)

"""Small JMT files, put together from the parts that the formats' schemas describe."""


def value(name, text, tag="subParameter"):
    return f'<{tag} classPath="java.lang.Double" name="{name}"><value>{text}</value></{tag}>'


def by_class(name, entries):
    body = "".join(f"<refClass>{k}</refClass>{entry}" for k, entry in entries.items())
    return f'<parameter array="true" name="{name}">{body}</parameter>'


def strategy(kind, body=""):
    return f'<subParameter classPath="jmt.engine.{kind}" name="{kind}">{body}</subParameter>'


def law(family, *numbers):
    values = "".join(value(f"p{k}", number) for k, number in enumerate(numbers))
    return strategy("ServiceTimeStrategy", strategy(family) + strategy(f"{family}Par", values))


def chances(**targets):
    entries = (value("stationName", k) + value("probability", p) for k, p in targets.items())
    return strategy("EmpiricalStrategy", "".join(strategy("EmpiricalEntry", e) for e in entries))


def section(name, *parameters):
    return f'<section className="{name}">{"".join(parameters)}</section>'


def _router(classes, routing):
    entries = dict.fromkeys(classes, routing or strategy("RandomStrategy"))
    return section("Router", by_class("RoutingStrategy", entries))


def _queue(classes, size=-1, rule="drop", order="TailStrategy"):
    return section(
        "Queue",
        value("size", size, "parameter"),
        by_class("dropStrategies", dict.fromkeys(classes, value("dropStrategy", rule))),
        by_class("QueuePutStrategy", dict.fromkeys(classes, strategy(order))),
    )


def source(laws, routing=None):
    gaps = section("RandomSource", by_class("ServiceStrategy", laws))
    return gaps + section("ServiceTunnel") + _router(laws, routing)


def station(laws, kind="Server", servers=1, routing=None, extra="", **queue):
    server = section(
        kind, value("maxJobs", servers, "parameter"), by_class("ServiceStrategy", laws), extra
    )
    return _queue(laws, **queue) + server + _router(laws, routing)


def router(classes, routing=None):
    return _queue(classes) + section("ServiceTunnel") + _router(classes, routing)


def switch(rows):
    def cells(row):
        return "".join(f"<refClass>{k}</refClass>{value('cell', p)}" for k, p in row.items())

    matrix = by_class("matrix", {k: strategy("Float", cells(row)) for k, row in rows.items()})
    return _queue(rows) + section("ClassSwitch", matrix) + _router(rows, None)


SINK = section("JobSink")


def jsim(nodes, links, classes='<userClass name="c" type="open"/>', extra=""):
    body = "".join(f'<node name="{name}">{sections}</node>' for name, sections in nodes.items())
    pairs = (link.split(">") for link in links.split())
    body += "".join(f'<connection source="{a}" target="{b}"/>' for a, b in pairs)
    return f'<?xml version="1.0"?><archive><sim>{classes}{body}{extra}</sim></archive>'


def one_queue(service=None, gaps=None, extra="", **options):
    service, gaps = service or law("Exponential", 2), gaps or law("Exponential", 1)
    nodes = {"in": source({"c": gaps}), "q": station({"c": service}, **options), "out": SINK}
    return jsim(nodes, "in>q q>out", extra=extra)


def jmva(classes, stations):
    """`stations` maps an opening tag to each class's (service time, visits)."""
    body = ""
    for tag, data in stations.items():
        times = "".join(
            f'<servicetime customerclass="{k}">{t}</servicetime>' for k, (t, _) in data.items()
        )
        visits = "".join(f'<visit customerclass="{k}">{v}</visit>' for k, (_, v) in data.items())
        inside = f"<servicetimes>{times}</servicetimes><visits>{visits}</visits>"
        body += f"<{tag}>{inside}</{tag.split()[0]}>"
    parameters = f"<classes>{classes}</classes><stations>{body}</stations>"
    return f"<model><parameters>{parameters}</parameters></model>"

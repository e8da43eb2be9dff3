"""One HTML file with a diagram, its tables and hover, which needs no server and no network."""

from __future__ import annotations

import base64
import hashlib
import html
import json
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from string import Template
from typing import Any

from qgraph.base.tables import Table
from qgraph.base.wording import figure, printable
from qgraph.drawing.network_picture import NetworkPicture
from qgraph.drawing.style import shown_names
from qgraph.errors import QGraphError, held_warnings
from qgraph.solution.percentiles import USUAL_PERCENTILES, describe, time_table, trip_title


def asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def inline(svg: str) -> str:
    """Without the XML prologue."""
    return svg[svg.index("<svg") :]


def hover_cards(picture: NetworkPicture) -> list[dict[str, Any]]:
    """For each station shown: its name, and rows of a heading and a value."""
    cards = []
    for name, shown_as in zip(picture.shown, shown_names(picture.shown), strict=True):
        face = picture.face(name)
        rows = [("servers", figure(face.servers))]
        if picture.measures is None:
            rows += [("", line) for line in face.lines]
        else:
            rows += picture.measures._row(name)
        notes = [finding.message for finding in picture.findings if name in finding.nodes]
        cards.append({"id": picture.ids[name], "name": shown_as, "rows": rows, "notes": notes})
    return cards


@dataclass(frozen=True)
class Sheet:
    """What the file holds beside the picture."""

    cards: Sequence[dict[str, Any]] = ()
    solution: Any = None
    report: Any = None
    route: Any = None
    customer_class: Hashable | None = None

    def html(self, svg: str, title: str) -> str:
        script = asset("diagram.js") + "\nshowSheet();\n"
        return Template(asset("sheet.html")).substitute(
            title=html.escape(printable(title)),
            style=asset("diagram.css"),
            svg=inline(svg),
            tables="".join(table.html() for table in self._tables()),
            # With no "<" in it, no name can end the element that holds it.
            cards=json.dumps(self.cards).replace("<", "\\u003c"),
            script=script,
            digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        )

    def _tables(self) -> Iterator[Table]:
        if self.report is not None and self.report.findings:
            rows = [[f.severity, f.code, f.message, f.hint] for f in self.report.findings]
            yield Table("Findings", ["", "kind", "what is wrong", "the cure"], rows, text_columns=4)
        if self.solution is not None:
            yield from self.solution._tables()
            if self.route is not None:
                yield self._route_table()
        elif self.cards:
            rows = [
                [card["name"], "; ".join(" ".join(row).strip() for row in card["rows"])]
                for card in self.cards
            ]
            yield Table("Stations", ["station", "as given"], rows, text_columns=2)

    def _route_table(self) -> Table:
        title = trip_title(self.route)
        try:
            with held_warnings():  # The table's first column says how the law was found.
                law = self.solution.travel_time(self.route, customer_class=self.customer_class)
                return time_table(title, describe(law, USUAL_PERCENTILES))
        except QGraphError as error:
            return Table(title, [], [], [str(error)])

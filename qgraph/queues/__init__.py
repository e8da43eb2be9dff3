"""Single stations: the formulas behind queue(), which stations in networks use too."""

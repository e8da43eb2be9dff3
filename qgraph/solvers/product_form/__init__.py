"""Networks that the theorems of Jackson, Kelly and BCMP cover."""

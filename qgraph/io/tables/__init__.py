"""Networks as CSV files and workbooks."""

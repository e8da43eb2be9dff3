"""Reading each family of attributes, and reporting what is wrong with it."""

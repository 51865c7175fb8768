"""Reading measurements from text tables, workbooks and arrays, in any of their layouts."""
